import type { ConsoleContext, Redirect } from '../context.js';
import type { Field } from '../fields.js';
import { formScreen } from '../form.js';
import { code, type Link, type PageModel } from '../page-model.js';
import { CHOSEN_SECRET, CLIENT_FIELDS } from './client-fields.js';
import { type Client, KINDS, kindOf, titleOf } from './client-kinds.js';
import { setupOf } from './snippets.js';

const CLIENT_ID: Field = { name: 'client_id', label: 'Client ID', hint: 'Leave it empty, and one is made.' };

const folding = (fields: Field[], asks: string[]): Field[] =>
  fields.map((field) => ({ ...field, advanced: !asks.includes(field.name) }));

/** What each form about one client starts from. */
export async function aboutClient(
  visit: ConsoleContext,
): Promise<{ client: Client; target: { client_id: string }; parent: Link }> {
  const client = await visit.perform('clients show', { client_id: visit.query.client_id });
  const target = { client_id: client.client_id };
  return { client, target, parent: visit.link(titleOf(client), 'clients show', target) };
}

/** A secret that the server has just made is shown now or never. Without one, the client's page says it all. */
export function afterSaving(visit: ConsoleContext, client: Client, notice: string): Redirect | PageModel {
  const { client_id, client_secret } = client;
  if (!client_secret) return { to: visit.url('clients show', { client_id }), notice };
  return {
    title: titleOf(client),
    lead: notice,
    parent: visit.section('clients list'),
    links: [visit.link('Go to the client', 'clients show', { client_id }, { look: 'primary' })],
    blocks: [
      { view: 'facts', facts: { 'Client ID': code(client_id), Issuer: code(visit.issuer) } },
      { view: 'secret', label: 'Client secret', value: client_secret },
      setupOf(visit.issuer, client),
    ],
  };
}

export const createClient = formScreen('clients create', async (visit) => {
  const kinds = Object.entries(KINDS);
  const chosen = kinds.find(([kind]) => kind === visit.query.kind)?.[1] ?? KINDS.web;
  const choices = kinds.map(([kind, each]) => ({
    ...visit.link(each.text, 'clients create', { kind }),
    about: each.about,
    current: each === chosen,
  }));
  return {
    title: 'Create a client',
    lead: 'Choose the kind that is nearest. It only fills in the form, and you can change everything later.',
    parent: visit.section('clients list'),
    above: [{ view: 'choices', choices }],
    fields: folding([CLIENT_ID, CHOSEN_SECRET, ...(await fieldsWithScopes(visit))], chosen.asks),
    values: chosen.values,
    button: 'Create client',
    done: (client) => afterSaving(visit, client, 'The client is created.'),
  };
});

export const editClient = formScreen('clients update', async (visit) => {
  const { client, ...about } = await aboutClient(visit);
  return {
    ...about,
    title: 'Edit the client',
    lead: 'A change takes effect within a second or two.',
    fields: folding(await fieldsWithScopes(visit), [...kindOf(client).asks, 'grant_types']),
    values: client,
    isEdit: true,
    button: 'Save',
    done: (saved) => afterSaving(visit, saved, 'The client is saved.'),
  };
});

async function fieldsWithScopes(visit: ConsoleContext): Promise<Field[]> {
  const { items } = await visit.perform('resources list');
  const scopes = [...new Set(items.flatMap((resource) => Object.keys(resource.scopes)))];
  const known = scopes.length > 0 ? `Your resources have ${scopes.slice(0, 12).join(', ')}` : 'No resource has any yet';
  const more = ` ${known}${scopes.length > 12 ? ' and more' : ''}.`;
  return CLIENT_FIELDS.map((field) => (field.name === 'scope' ? { ...field, hint: `${field.hint}${more}` } : field));
}
