import type { Screen } from '../context.js';
import { formScreen } from '../form.js';
import { type Block, code, codes, time } from '../page-model.js';
import { CHOSEN_SECRET } from './client-fields.js';
import { aboutClient, afterSaving } from './client-forms.js';
import { type Client, titleOf } from './client-kinds.js';

/** Two clients can have one name. */
export function identify({ client_id, redirect_uris }: Client): Block {
  return { view: 'facts', facts: { 'Client ID': code(client_id), 'Redirect URIs': codes(redirect_uris) } };
}

export const CLIENT_ACTIONS: Screen[] = [
  formScreen('clients rotate-secret', async (visit) => {
    const { client, ...about } = await aboutClient(visit);
    return {
      ...about,
      title: 'Rotate the secret',
      lead: 'The client gets a new secret. The old ones keep working for a while, so that you can deploy it in peace.',
      fields: [
        {
          name: 'overlap',
          label: 'Old secrets work for',
          hint: 'Such as 10m, 24h or 7d. If one has leaked, 0 ends them now.',
          required: true,
        },
        CHOSEN_SECRET,
      ],
      values: { overlap: '24h' },
      button: 'Rotate secret',
      done: ({ client_secret }) => afterSaving(visit, { ...client, client_secret }, 'The secret is rotated.'),
    };
  }),

  formScreen('clients revoke-secret', async (visit) => {
    const { client, target, parent } = await aboutClient(visit);
    const { secrets } = await visit.perform('clients show', target);
    const secret = secrets.find(({ id }) => id === visit.query.id);
    const facts = secret && { Created: time(secret.createdAt), 'Last used': time(secret.lastUsedAt, 'Never') };
    return {
      parent,
      target: { ...target, id: visit.query.id },
      title: `Revoke a secret of ${titleOf(client)}?`,
      lead: 'It stops working at once. This cannot be undone.',
      above: [
        facts && { view: 'facts', facts },
        secrets.length === 1 && {
          view: 'note',
          tone: 'warning',
          text: 'This is its only secret. It gets no tokens until you rotate in a new one.',
        },
      ],
      button: 'Revoke secret',
      danger: true,
      done: () => 'The secret is revoked.',
    };
  }),

  formScreen('clients disable', async (visit) => {
    const { client, ...about } = await aboutClient(visit);
    return {
      ...about,
      title: `Disable ${titleOf(client)}?`,
      lead: 'It gets no new tokens, and those that it has stop working until you enable it again.',
      above: [identify(client)],
      button: 'Disable client',
      danger: true,
      done: () => 'The client is disabled.',
    };
  }),

  formScreen('clients enable', async (visit) => {
    const { client, ...about } = await aboutClient(visit);
    return {
      ...about,
      title: `Enable ${titleOf(client)}?`,
      lead: 'It gets tokens again, and those that it had work again.',
      above: [identify(client)],
      button: 'Enable client',
      done: () => 'The client is enabled.',
    };
  }),

  formScreen('clients delete', async (visit) => {
    const { client, ...about } = await aboutClient(visit);
    return {
      ...about,
      title: `Delete ${titleOf(client)}?`,
      lead: 'Its secrets, consents and tokens go with it. This cannot be undone. To pause it, disable it instead.',
      above: [identify(client)],
      button: 'Delete client',
      danger: true,
      done: () => ({ to: visit.url('clients list'), notice: 'The client is deleted.' }),
    };
  }),
];
