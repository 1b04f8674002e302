import type { ResultOf } from '../../../core/operations/operations.js';
import type { ConsoleContext, Params, Screen } from '../context.js';
import { optionKey, type Values } from '../fields.js';
import { listScreen } from '../list.js';
import { type Block, badge, type Cell, code, codes, type PageModel, type Row, time } from '../page-model.js';
import { auditList } from './audit.js';
import { CLIENT_FIELDS, type Client, kindOf, titleOf, usesSecret } from './client-fields.js';
import { aboutClient } from './client-forms.js';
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

async function show(screen: ConsoleContext): Promise<PageModel> {
  const { link } = screen;
  const client = await screen.perform('clients show', { client_id: screen.query.client_id });
  const target = { client_id: client.client_id };
  const reason = READ_ONLY[client.source];
  const added = await screen.additions('clients show', client);
  return {
    title: titleOf(client),
    lead: kindOf(client).text,
    badges: badgesOf(client),
    parent: screen.section('clients list'),
    links: [
      link('Consents', 'consents list', target),
      !reason && link('Edit', 'clients update', target),
      ...added.links,
    ],
    blocks: [
      reason && { view: 'note', text: reason },
      {
        view: 'facts',
        facts: {
          'Client ID': code(client.client_id),
          Owner: await screen.person(client.owner ?? null),
          ...factsOf(client),
        },
      },
      !reason && usesSecret(client) && secretsOf(screen, client),
      await failuresOf(screen, target, 3),
      setupOf(screen.issuer, client, { folded: true }),
      ...added.blocks,
      await auditList.preview(screen, target, { empty: 'Nothing is logged about this client.' }),
      client.source !== 'settings' && {
        view: 'tasks',
        heading: 'Manage',
        tasks: [
          ...added.tasks,
          client.disabled
            ? { ...link('Enable', 'clients enable', target), about: 'Let it have tokens again.' }
            : { ...link('Disable', 'clients disable', target), about: 'Stop its tokens until you enable it again.' },
          {
            ...link('Delete', 'clients delete', target, { look: 'danger' }),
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

async function failures(screen: ConsoleContext): Promise<PageModel> {
  const { target, parent } = await aboutClient(screen);
  const block = { ...(await failuresOf(screen, target)), heading: undefined };
  return { title: 'Recent failures', lead: 'The last refused requests of this client.', parent, blocks: [block] };
}

export const CLIENT_PAGES: Screen[] = [
  list,
  { operation: 'clients show', show },
  { operation: 'clients failures', show: failures },
];

export async function failuresOf(screen: ConsoleContext, client: Params, max = Infinity): Promise<Block> {
  const { items } = await screen.perform('clients failures', client);
  return {
    view: 'table',
    heading: 'Recent failures',
    links: [items.length > max && screen.link('See all', 'clients failures', client, { label: 'See all: failures' })],
    empty: 'None. When a request of this client is refused, the cause and the fix appear here.',
    rows: items.slice(0, max).map(({ at, requestId, path, error, cause, fix }) => ({
      Error: { text: error, below: path },
      'Cause and fix': { text: cause, below: fix && `Fix: ${fix}` },
      When: [time(at), { text: '', below: requestId }],
    })),
  };
}
