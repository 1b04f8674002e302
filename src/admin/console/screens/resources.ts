import type { ResultOf } from '../../../core/operations/operations.js';
import type { ConsoleContext, Screen } from '../context.js';
import { listScreen } from '../list.js';
import { badge, type Cell, code, codes, type Link, type PageModel } from '../page-model.js';
import { guardCode } from './snippet-code.js';

type Resource = ResultOf<'resources show'>;

const READ_ONLY: Record<Resource['source'], string | undefined> = {
  operator: undefined,
  settings: 'This resource is declared in the settings, so it is read-only here. Change it there, and restart.',
  server: "This resource is the server's own, so it is read-only.",
};

const badgesOf = ({ default: isDefault, source }: Resource): Cell => [
  isDefault && badge('Default', 'good'),
  source !== 'operator' && badge(source === 'settings' ? 'Declared' : 'Built in'),
];

const list = listScreen('resources list', {
  title: 'Resources',
  group: 'main',
  lead: 'The APIs that tokens are for, and their scopes.',
  empty: 'There is no resource yet. Create one for each of your APIs. Signing users in needs none.',
  links: ({ link }) => [link('Create a resource', 'resources create', {}, { look: 'primary' })],
  row: (resource, { link }) => {
    const { id, name, scopes } = resource;
    return {
      Resource: { ...link(name ?? id, 'resources show', { id }), below: name && id },
      Scopes: codes(Object.keys(scopes)),
      Status: badgesOf(resource),
    };
  },
});

async function show(visit: ConsoleContext): Promise<PageModel> {
  const { link } = visit;
  const resource = await visit.perform('resources show', { id: visit.query.id });
  const { id, name, introspectors } = resource;
  const reason = READ_ONLY[resource.source];
  const linksTo = (ids: string[]): Link[] => ids.map((client_id) => link(client_id, 'clients show', { client_id }));
  const rows = Object.entries(resource.scopes).map(([scope, description]) => ({
    Scope: code(scope),
    Allows: description,
    '': !reason && [
      link('Edit', 'scopes set', { resource: id, scope }, { label: `Edit ${scope}` }),
      link('Remove', 'scopes remove', { resource: id, scope }, { label: `Remove ${scope}` }),
    ],
  }));
  return {
    title: name ?? id,
    badges: badgesOf(resource),
    parent: visit.section('resources list'),
    links: [!reason && link('Edit', 'resources update', { id })],
    blocks: [
      reason && { view: 'note', text: reason },
      {
        view: 'facts',
        facts: {
          'ID (audience)': code(id),
          'Tokens are signed with': resource.signingAlg,
          ...(resource.clients && {
            Clients:
              resource.clients.length > 0 ? linksTo(resource.clients) : 'None. Add a scope, or list its clients.',
          }),
          Introspectors: introspectors.length > 0 ? linksTo(introspectors) : 'None',
        },
      },
      {
        view: 'table',
        heading: 'Scopes',
        links: [!reason && link('Add a scope', 'scopes set', { resource: id })],
        empty: 'No scopes yet. Add one for each thing that an app may be allowed to do.',
        rows,
      },
      {
        view: 'code',
        heading: 'Guard your API',
        samples: [guardCode(visit.issuer, { audience: id, introspector: introspectors[0] })],
      },
      !reason && {
        view: 'tasks',
        heading: 'Manage',
        tasks: [
          {
            ...link('Delete', 'resources delete', { id }, { look: 'danger' }),
            about: "Remove it with its consents, its API keys and its users' tokens.",
          },
        ],
      },
    ],
  };
}

export const RESOURCE_PAGES: Screen[] = [list, { operation: 'resources show', show }];
