import { z } from 'zod';
import { conflict } from '../../platform/http/refusal.js';
import { duration, text } from '../../platform/settings/values.js';
import { notFound, operation } from '../operations/operation.js';
import { listSecrets, newSecret, removeSecret, rotateSecret } from './editing.js';
import { findEditable, whichClient } from './rules.js';
import { hasSecret } from './settings.js';

export const chosenSecret = text
  .min(16, 'must have at least 16 characters')
  .max(256)
  .optional()
  .describe('Left out, one is made');

export const newSecretField = {
  client_secret: z.string().optional().describe('Only when the server has just made it'),
};

export const secretView = z.object({
  id: z.string(),
  createdAt: z.string(),
  lastUsedAt: z.string().nullable().describe('Right to within a minute'),
  validUntil: z.string().nullable(),
});

const secrets = z.object({ client_id: z.string(), secrets: z.array(secretView) });

export const CLIENT_SECRET_OPERATIONS = {
  'clients rotate-secret': operation({
    summary: 'Give a client a new secret, and keep the old ones working for a while',
    access: 'write',
    route: 'POST /clients/:client_id/secrets',
    input: z.strictObject({
      ...whichClient,
      overlap: duration(0).prefault('24h').describe('For how long the old secrets still work. Default 24h'),
      client_secret: chosenSecret,
    }),
    output: secrets.extend(newSecretField),
    async run(deps, { client_id, overlap, client_secret: chosen }, { commit }) {
      const { metadata } = await findEditable(deps, client_id);
      if (!hasSecret(metadata)) {
        throw conflict(
          `The client has no secret: its token_endpoint_auth_method is ${metadata.token_endpoint_auth_method}.`,
        );
      }
      const secret = await newSecret(chosen);
      return commit(async (transaction) => {
        await rotateSecret(transaction, client_id, secret, overlap);
        return { client_id, client_secret: secret.shown, secrets: await listSecrets(transaction, client_id) };
      });
    },
    note: ({ client_id, overlap }) => ({ clientId: client_id, details: { overlap } }),
  }),

  'clients revoke-secret': operation({
    summary: "End one of a client's secrets at once",
    access: 'write',
    route: 'DELETE /clients/:client_id/secrets/:id',
    input: z.strictObject({ ...whichClient, id: z.uuid("must be the id of one of the client's secrets") }),
    output: secrets,
    async run(deps, { client_id, id }, { commit }) {
      await findEditable(deps, client_id);
      return commit(async (transaction) => {
        if (!(await removeSecret(transaction, client_id, id))) {
          throw notFound('The client has no secret with that id. Show the client to see their ids.');
        }
        return { client_id, secrets: await listSecrets(transaction, client_id) };
      });
    },
    note: ({ client_id, id }) => ({ clientId: client_id, details: { id } }),
  }),
};
