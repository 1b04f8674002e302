import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { deleteClient, editClient, insertClient, listSecrets, newSecret } from '../clients/editing.js';
import { listClients } from '../clients/listing.js';
import { approveOwned } from '../clients/owned.js';
import { clientFields, hasSecret } from '../config/client-schema.js';
import { text } from '../config/values.js';
import { conflict } from '../http/refusal.js';
import { acceptClient, clientView, findClient, findEditable, viewOf, whichClient } from './client-rules.js';
import { chosenSecret, secretView, shownOnce } from './client-secrets.js';
import {
  changeable,
  invalidField,
  listing,
  type Operation,
  type OperationNeeds,
  operation,
  pageOf,
  withChanges,
} from './operation.js';

// For clocks that differ, and an instance that hears of a deletion late.
const MARGIN = 360;

async function reread(needs: OperationNeeds, id: string): Promise<z.input<typeof clientView>> {
  await needs.changes.catchUp();
  return viewOf(await findClient(needs, id));
}

const named = z.strictObject(whichClient);

function switching(disabled: boolean, summary: string): Operation<typeof named, typeof clientView> {
  return operation({
    summary,
    access: 'write',
    route: `POST /clients/:client_id/${disabled ? 'disable' : 'enable'}`,
    input: named,
    output: clientView,
    async run(needs, { client_id }) {
      await findEditable(needs, client_id, { evenIfUnverified: true });
      await editClient(needs.database, client_id, (old) => ({ ...old, disabled }));
      return reread(needs, client_id);
    },
    note: ({ client_id }) => ({ clientId: client_id }),
  });
}

export const CLIENT_OPERATIONS = {
  'clients list': operation({
    summary: 'List the clients',
    access: 'read',
    route: 'GET /clients',
    input: z.strictObject(listing),
    output: pageOf(clientView),
    async run({ settings, database }, filter) {
      const { items, next } = await listClients(settings, database, filter);
      return { items: items.map(viewOf), next };
    },
  }),

  'clients show': operation({
    summary: 'Show a client, and when each of its secrets was last used',
    access: 'read',
    route: 'GET /clients/:client_id',
    input: named,
    output: clientView.extend({ secrets: z.array(secretView) }),
    async run(needs, { client_id }) {
      const client = await findClient(needs, client_id);
      return {
        ...viewOf(client),
        secrets: client.source === 'settings' ? [] : await listSecrets(needs.database, client_id),
      };
    },
  }),

  'clients create': operation({
    summary: 'Create a client, and show its secret once',
    access: 'write',
    route: 'POST /clients',
    input: z.strictObject({
      client_id: whichClient.client_id.optional().describe('Left out, one is made'),
      client_secret: chosenSecret,
      ...clientFields.shape,
    }),
    output: clientView.extend(shownOnce),
    async run(needs, { client_id: id = randomBytes(12).toString('hex'), client_secret: chosen, ...given }) {
      const metadata = acceptClient(needs, id, given);
      if (chosen && !hasSecret(metadata)) {
        throw invalidField(
          'client_secret',
          `must be left out when token_endpoint_auth_method is ${metadata.token_endpoint_auth_method}`,
        );
      }
      // RFC 9700 §4.15
      if (await needs.users.find(id))
        throw invalidField('client_id', "is a user's id, which an API could not tell apart. Choose another");
      const secret = hasSecret(metadata) ? await newSecret(chosen) : undefined;
      const isFree = !(await needs.clients.findEvenIfDisabled(id));
      if (!(isFree && (await needs.database.transaction((on) => insertClient(on, id, metadata, secret))))) {
        throw conflict(
          `The id ${id} is taken, or is that of a deleted client whose tokens are still in date. Choose another.`,
          'client_id',
        );
      }
      return { ...viewOf({ id, source: 'operator', metadata }), client_secret: secret?.shown };
    },
    note: ({ client_id, client_secret: _, ...details }, result) => ({
      clientId: result?.client_id ?? client_id,
      details,
    }),
  }),

  'clients update': operation({
    summary: 'Change some fields of a client',
    access: 'write',
    route: 'PATCH /clients/:client_id',
    input: z.strictObject({ ...whichClient, ...changeable(clientFields.shape) }),
    output: clientView.extend(shownOnce),
    async run(needs, { client_id, ...changes }) {
      if ((await findEditable(needs, client_id)).owner)
        throw conflict(`The client ${client_id} is edited by its owner. You can approve, disable or delete it.`);
      const secret = await editClient(needs.database, client_id, (old) =>
        acceptClient(needs, client_id, withChanges(old, changes), old),
      );
      return { ...(await reread(needs, client_id)), client_secret: secret };
    },
    note: ({ client_id, ...details }) => ({ clientId: client_id, details }),
  }),

  'clients approve': operation({
    summary: 'Approve an app of the developer portal, with its present name, redirect URIs, grant types and scopes',
    access: 'write',
    route: 'POST /clients/:client_id/approve',
    input: named.extend({
      revision: text.max(100).optional().describe('The one that you reviewed. Refuses if the app has changed since'),
    }),
    output: clientView,
    async run(needs, { client_id, revision }) {
      const client = await findClient(needs, client_id);
      if (!client.owner)
        throw conflict(`The client ${client_id} is not from the developer portal, and takes no approval.`);
      if (revision && revision !== viewOf(client).revision)
        throw conflict('The app has changed since that revision. Show it, and review it again.');
      await approveOwned(needs.database, client);
      return reread(needs, client_id);
    },
    note: ({ client_id }, app) => ({
      clientId: client_id,
      userId: app?.owner,
      details: {
        client_name: app?.client_name,
        redirect_uris: app?.redirect_uris,
        grant_types: app?.grant_types,
        scope: app?.scope,
      },
    }),
  }),

  'clients disable': switching(true, 'Switch a client off. Its tokens stop working until it is switched on again'),
  'clients enable': switching(false, 'Switch a client on again'),

  'clients delete': operation({
    summary: 'Delete a client, with its secrets, consents and tokens',
    access: 'write',
    route: 'DELETE /clients/:client_id',
    input: named,
    output: clientView,
    async run(needs, { client_id }) {
      const client = await findEditable(needs, client_id, { evenIfUnverified: true });
      await deleteClient(needs.database, client_id, needs.settings.tokens.accessTtl + MARGIN);
      await needs.audit.clientFailures.forget(client_id);
      return viewOf(client);
    },
    note: ({ client_id }) => ({ clientId: client_id }),
  }),
};
