import type { ResultOf } from '../../../core/operations/operations.js';
import type { ConsoleContext, Screen } from '../context.js';
import type { Field } from '../fields.js';
import { formScreen } from '../form.js';
import type { Link } from '../page-model.js';

const FIELDS: Field[] = [
  { name: 'name', label: 'Name' },
  {
    name: 'scopes',
    label: 'Scopes',
    type: 'pairs',
    hint: 'One on each line, followed by what the consent page says: invoices:read See your invoices',
  },
  { name: 'optionalScopes', label: 'Optional scopes', type: 'words', hint: 'Those that users may untick at consent.' },
  {
    name: 'clients',
    label: 'Clients',
    type: 'lines',
    hint: 'Only for a resource without scopes: the IDs of the clients that get tokens for it, one on each line.',
  },
  {
    name: 'introspectors',
    label: 'Introspectors',
    type: 'lines',
    hint: 'The client IDs with which the API checks API keys and hears of revocations, one on each line.',
  },
  {
    name: 'signingAlg',
    label: 'Tokens are signed with',
    type: 'select',
    options: ['EdDSA', 'ES256', 'RS256'].map((alg) => [alg, alg]),
  },
];
const DEFAULT: Field = { name: 'default', label: 'The default resource', hint: 'For requests that name none.' };

async function about(visit: ConsoleContext, id?: string): Promise<[ResultOf<'resources show'>, Link]> {
  const resource = await visit.perform('resources show', { id });
  return [resource, visit.link(resource.name ?? resource.id, 'resources show', { id: resource.id })];
}

export const RESOURCE_FORMS: Screen[] = [
  formScreen('resources create', (visit) => ({
    title: 'Create a resource',
    lead: 'A resource is an API. Each access token is for one.',
    parent: visit.section('resources list'),
    fields: [
      { name: 'id', label: 'ID', hint: 'A URI such as https://api.example.com. It cannot be changed.', required: true },
      ...FIELDS,
      {
        ...DEFAULT,
        type: 'select',
        options: [
          ['If it is the first', undefined],
          ['Yes', true],
          ['No', false],
        ],
      },
    ],
    button: 'Create resource',
    done: ({ id }) => ({ to: visit.url('resources show', { id }), notice: 'The resource is created.' }),
  })),

  formScreen('resources update', async (visit) => {
    const [resource, parent] = await about(visit, visit.query.id);
    return {
      title: 'Edit the resource',
      lead: 'A change takes effect within a second or two.',
      parent,
      target: { id: resource.id },
      fields: [...FIELDS, { ...DEFAULT, type: 'checkbox' }],
      values: resource,
      isEdit: true,
      button: 'Save',
      done: () => 'The resource is saved.',
    };
  }),

  formScreen('resources delete', async (visit) => {
    const [{ id }, parent] = await about(visit, visit.query.id);
    return {
      title: `Delete ${parent.text}?`,
      lead: "Its consents, its API keys and its users' tokens go with it. This cannot be undone.",
      parent,
      target: { id },
      button: 'Delete resource',
      danger: true,
      done: () => ({ to: visit.url('resources list'), notice: 'The resource is deleted.' }),
    };
  }),

  formScreen('scopes set', async (visit) => {
    const [{ id, scopes }, parent] = await about(visit, visit.query.resource);
    const [scope, description] = Object.entries(scopes).find(([name]) => name === visit.query.scope) ?? [];
    const name: Field = { name: 'scope', label: 'Scope', hint: 'Such as invoices:read.', required: true };
    const hint = 'For the consent page, such as: See your invoices';
    return {
      title: scope ? `Edit the scope ${scope}` : 'Add a scope',
      lead: 'A client can ask for it once it is among the scopes of that client.',
      parent,
      target: { resource: id, ...(scope && { scope }) },
      fields: [...(scope ? [] : [name]), { name: 'description', label: 'What it allows', hint, required: true }],
      values: { description },
      button: 'Save scope',
      done: () => 'The scope is saved.',
    };
  }),

  formScreen('scopes remove', async (visit) => {
    const [{ id }, parent] = await about(visit, visit.query.resource);
    return {
      title: `Remove the scope ${visit.query.scope ?? ''}?`,
      lead: 'New tokens no longer carry it.',
      parent,
      target: { resource: id, scope: visit.query.scope },
      button: 'Remove scope',
      danger: true,
      done: () => 'The scope is removed.',
    };
  }),
];
