import type { ResultOf } from '../../../core/operations/operations.js';
import type { ConsoleContext, Screen } from '../context.js';
import { optionKey, type Values } from '../fields.js';
import { listScreen } from '../list.js';
import { type Block, badge, type Cell, code, codes, type PageModel, type Row, time } from '../page-model.js';
import { auditList } from './audit.js';
import { failuresOf } from './client-failures.js';
import { CLIENT_FIELDS } from './client-fields.js';
import { aboutClient } from './client-forms.js';
import { type Client, kindOf, titleOf, usesSecret } from './client-kinds.js';
import { setupOf } from './snippets.js';

const SELF_DESCRIBED = 'Nobody has checked who is behind it. You can disable or delete it, but not edit it.';
const READ_ONLY: Record<Client['source'], string | undefined> = {
  operator: undefined,
  portal: undefined,
  settings: 'This client is declared in the settings, so it is read-only here. Change it there, and restart.',
  registration: `This client registered itself. ${SELF_DESCRIBED}`,
  document: `This client is described by the document at its id. ${SELF_DESCRIBED}`,
};

function originOf({ source, approved }: Client): Cell {
  if (source === 'portal') return approved ? badge('Approved') : badge('Not approved', 'caution');
  return source !== 'operator' && (source === 'settings' ? badge('Declared') : badge('Unverified', 'caution'));
}

const badgesOf = (client: Client): Cell => [
  client.disabled ? badge('Disabled', 'bad') : badge('Active', 'good'),
  originOf(client),
  client.admin && badge('Admin API', 'caution'),
];

const list = listScreen('clients list', {
  title: 'Clients',
  group: 'main',
  lead: 'The apps and services that may ask for tokens.',
  empty: 'There is no client yet. Create one for each app that signs users in or calls an API.',
  links: ({ link }) => [link('Create a client', 'clients create', {}, { look: 'primary' })],
  row: (client, { link }) => ({
    Client: link(titleOf(client), 'clients show', { client_id: client.client_id }),
    'Client ID': code(client.client_id),
    Kind: kindOf(client).text,
    Status: badgesOf(client),
  }),
});

async function show(visit: ConsoleContext): Promise<PageModel> {
  const { link } = visit;
  const client = await visit.perform('clients show', { client_id: visit.query.client_id });
  const which = { client_id: client.client_id };
  const reason = READ_ONLY[client.source];
  const added = await visit.additions('clients show', client);
  return {
    title: titleOf(client),
    lead: kindOf(client).text,
    badges: badgesOf(client),
    parent: visit.section('clients list'),
    links: [link('Consents', 'consents list', which), !reason && link('Edit', 'clients update', which), ...added.links],
    blocks: [
      reason && { view: 'note', text: reason },
      {
        view: 'facts',
        facts: {
          'Client ID': code(client.client_id),
          Owner: await visit.person(client.owner ?? null),
          ...factsOf(client),
        },
      },
      !reason && usesSecret(client) && secretsOf(visit, client),
      await failuresOf(visit, which, 3),
      setupOf(visit.issuer, client, { folded: true }),
      ...added.blocks,
      await auditList.excerpt(visit, which, { empty: 'Nothing is logged about this client.' }),
      client.source !== 'settings' && {
        view: 'tasks',
        heading: 'Manage',
        tasks: [
          ...added.tasks,
          client.disabled
            ? { ...link('Enable', 'clients enable', which), about: 'Let it have tokens again.' }
            : { ...link('Disable', 'clients disable', which), about: 'Stop its tokens until you enable it again.' },
          {
            ...link('Delete', 'clients delete', which, { look: 'danger' }),
            about: 'Remove it and its tokens for good.',
          },
        ],
      },
    ],
  };
}

/** The fields that are set, under the labels that the form gives them. */
function factsOf(client: Values): Row {
  const facts = CLIENT_FIELDS.slice(1).map(({ name, label, type, options = [] }): [string, Cell] => {
    const value = client[name];
    if (value === undefined || type === 'checkbox') return [label, Boolean(value) && 'Yes'];
    if (type === 'select') return [label, options.find(([, each]) => optionKey(each) === optionKey(value))?.[0]];
    if (Array.isArray(value) || type === 'words') return [label, codes([value].flat().join(' ').split(' '))];
    return [label, code(type === 'json' ? JSON.stringify(value) : String(value))];
  });
  return Object.fromEntries(facts);
}

function secretsOf({ link }: ConsoleContext, { client_id, secrets }: ResultOf<'clients show'>): Block {
  return {
    view: 'table',
    heading: 'Secrets',
    links: [link('Rotate secret', 'clients rotate-secret', { client_id })],
    empty: 'It has no secret, so it gets no tokens. Rotate to give it one.',
    rows: secrets.map(({ id, createdAt, lastUsedAt, validUntil }) => ({
      Secret: validUntil ? badge('Expiring', 'caution') : badge('Current', 'good'),
      Created: time(createdAt),
      'Last used': time(lastUsedAt, 'Never'),
      'Works until': time(validUntil, 'No end yet'),
      '': link('Revoke', 'clients revoke-secret', { client_id, id }, { label: `Revoke the secret of ${createdAt}` }),
    })),
  };
}

async function failures(visit: ConsoleContext): Promise<PageModel> {
  const { target, parent } = await aboutClient(visit);
  const block = { ...(await failuresOf(visit, target)), heading: undefined };
  return { title: 'Recent failures', lead: 'The last refused requests of this client.', parent, blocks: [block] };
}

export const CLIENT_PAGES: Screen[] = [
  list,
  { operation: 'clients show', show },
  { operation: 'clients failures', show: failures },
];
