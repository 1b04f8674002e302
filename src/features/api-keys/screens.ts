import { buffer } from 'node:stream/consumers';
import type { Additions, ConsoleContext, Screen } from '../../admin/console/context.js';
import type { Field, Values } from '../../admin/console/fields.js';
import { formScreen } from '../../admin/console/form.js';
import { listScreen } from '../../admin/console/list.js';
import { type Block, code, codes, type PageModel, time } from '../../admin/console/page-model.js';
import type { ResultOf } from '../../core/operations/operations.js';
import { parseJsonRecords } from '../../platform/settings/json-records.js';
import { decodeText } from '../../platform/settings/text-file.js';
import { fileField, importScreen } from '../import-export/index.js';

const apiKeyList = listScreen('api-keys list', {
  title: 'API keys',
  group: 'access',
  lead: 'Long-lived keys with which scripts call an API as a user.',
  empty: 'There is no API key yet. Create one for a user. It needs a resource that has an introspector.',
  filters: { user: 'Owner' },
  links: ({ link }) => [
    link('Import', 'api-keys import'),
    link('Revoke a leaked key', 'api-keys revoke'),
    link('Create an API key', 'api-keys create', {}, { look: 'primary' }),
  ],
  row: async ({ id, name, userId, scopes, expiresAt, lastUsedAt }, { link, person }) => ({
    Key: [{ text: name, below: id }, codes(scopes)],
    Owner: await person(userId),
    'Last used': time(lastUsedAt, 'Never'),
    Expires: time(expiresAt, 'Never'),
    '': [
      link('Roll', 'api-keys roll', { id }, { label: `Roll ${name}` }),
      link('Revoke', 'api-keys revoke', { id }, { label: `Revoke ${name}` }),
    ],
  }),
});

function newKeyPage(screen: ConsoleContext, key: ResultOf<'api-keys create'>): PageModel {
  const facts = { Resource: code(key.resource), Scopes: codes(key.scopes), Expires: time(key.expiresAt, 'Never') };
  return {
    title: key.name,
    lead: 'The key is ready. Send it in the header X-API-Key.',
    parent: screen.section('api-keys list'),
    links: [screen.link('Go to the API keys', 'api-keys list', {}, { look: 'primary' })],
    blocks: [
      { view: 'secret', label: 'API key', value: key.key },
      { view: 'facts', facts },
    ],
  };
}

async function chosenKey({ query: { id }, perform, person }: ConsoleContext): Promise<Block | undefined> {
  const key = id && (await perform('api-keys list', { search: id })).items.find((each) => each.id === id);
  if (!key) return undefined;
  const facts = {
    Name: key.name,
    ID: code(id),
    Owner: await person(key.userId),
    'Last used': time(key.lastUsedAt, 'Never'),
  };
  return { view: 'facts', facts };
}

const WHOLE_KEY: Field = { name: 'id', label: 'The key, or its ID', type: 'password', required: true };

async function keysOfUser(screen: ConsoleContext, { id: user }: { id: string }): Promise<Additions> {
  const keys = await apiKeyList.preview(screen, { user }, { without: 'Owner', empty: 'No API keys.' });
  return {
    blocks: [
      { ...keys, links: [...(keys.links ?? []), screen.link('Create an API key', 'api-keys create', { user })] },
    ],
  };
}

export const API_KEY_SCREENS: Screen[] = [
  { ...apiKeyList, addsTo: { 'users show': keysOfUser } },
  importScreen('api-keys import', {
    title: 'Import API keys',
    lead: 'Take over keys that were stored elsewhere as bcrypt.',
    fields: [fileField('keys', 'File', 'A JSON list or JSON lines, with user, identifier and hash.')],
    async inputOf(read): Promise<Values> {
      const bytes = await buffer(read('keys'));
      return { keys: parseJsonRecords(decodeText(bytes, 'The file'), 'the file') };
    },
    outcomeOf: (counts) => ({ counts: { 'API keys': counts } }),
  }),
  formScreen('api-keys create', async (screen) => {
    const { items } = await screen.perform('resources list', { limit: 500 });
    const resources = items.map(({ id, name }): [string, string] => [name ? `${name} (${id})` : id, id]);
    return {
      title: 'Create an API key',
      lead: 'A key acts as its owner, at one resource and within its scopes.',
      parent: screen.section('api-keys list'),
      fields: [
        { name: 'user', label: 'Owner', hint: "A user's email, username or ID.", required: true },
        { name: 'name', label: 'Name', hint: 'What it is for, such as: Nightly export' },
        { name: 'scopes', label: 'Scopes', type: 'words', hint: 'With spaces between.' },
        {
          name: 'resource',
          label: 'Resource',
          type: 'select',
          options: [['The one with these scopes', undefined], ...resources],
        },
        { name: 'expiresIn', label: 'Expires in', hint: 'Such as 90d, or never. Leave it empty for the default.' },
      ],
      values: { user: screen.query.user },
      button: 'Create key',
      done: (key) => newKeyPage(screen, key),
    };
  }),

  formScreen('api-keys roll', async (screen) => ({
    title: 'Roll this API key?',
    lead: 'A new key with the same access takes its place. The old one keeps working for a while.',
    parent: screen.section('api-keys list'),
    above: [await chosenKey(screen)],
    target: { id: screen.query.id },
    fields: [
      {
        name: 'overlap',
        label: 'The old key works for',
        hint: 'Such as 10m, 24h or 7d. 0 ends it now.',
        required: true,
      },
    ],
    values: { overlap: '24h' },
    button: 'Roll key',
    done: (key) => newKeyPage(screen, key),
  })),

  formScreen('api-keys revoke', async (screen) => ({
    title: screen.query.id ? 'Revoke this API key?' : 'Revoke a leaked key',
    lead: 'It stops working at once. This cannot be undone.',
    parent: screen.section('api-keys list'),
    above: [await chosenKey(screen)],
    ...(screen.query.id ? { target: { id: screen.query.id } } : { fields: [WHOLE_KEY] }),
    button: 'Revoke key',
    danger: true,
    done: ({ name }) => `The key “${name}” is revoked.`,
  })),
];
