import { z } from 'zod';
import { duration, text } from '../config/values.js';
import type { Queryable } from '../db/database.js';
import { KEY_STATES, stateOf } from '../tokens/key-store.js';
import { notFound, type OperationNeeds, operation } from './operation.js';

const keyList = z.object({
  items: z.array(
    z.object({
      kid: z.string(),
      alg: z.string(),
      state: z.enum(KEY_STATES).describe('All but a retired one are published'),
      createdAt: z.string(),
      signsFrom: z.string(),
      signsUntil: z.string().nullable(),
      publishedUntil: z.string().nullable(),
    }),
  ),
});

const iso = (time: number): string => new Date(time).toISOString().replace(/\.\d+/, '');

async function listKeys({ keyStore }: OperationNeeds, on?: Queryable): Promise<z.output<typeof keyList>> {
  const keys = await keyStore.readAll(on);
  const items = keys.toReversed().map((key) => ({
    kid: key.kid,
    alg: key.alg,
    state: stateOf(key, keys, Date.now()),
    createdAt: iso(key.createdAt),
    signsFrom: iso(key.signsFrom),
    signsUntil: key.signsUntil === null ? null : iso(key.signsUntil),
    publishedUntil: key.publishedUntil === null ? null : iso(key.publishedUntil),
  }));
  return { items };
}

export const KEY_OPERATIONS = {
  'keys list': operation({
    summary: 'List the signing keys',
    access: 'read',
    route: 'GET /keys',
    input: z.strictObject({}),
    output: keyList,
    run: (needs) => listKeys(needs),
  }),

  'keys rotate': operation({
    summary: 'Publish new signing keys, which take over a little later. No token is lost',
    access: 'write',
    route: 'POST /keys/rotate',
    input: z.strictObject({
      publishAhead: duration(0)
        .optional()
        .describe('How long they are published before they sign. Default: keys.publishAhead'),
    }),
    output: keyList,
    async run(needs, { publishAhead = needs.settings.keys.publishAhead }, { commit }) {
      const keyring = await needs.openKeyring();
      return commit(async (transaction) => {
        await needs.keyStore.rotate(transaction, keyring, publishAhead);
        return listKeys(needs, transaction);
      });
    },
    note: (details) => ({ details }),
  }),

  'keys withdraw': operation({
    summary: 'Withdraw a compromised key at once. Every token that it signed stops working',
    access: 'write',
    route: 'DELETE /keys/:kid',
    input: z.strictObject({ kid: text.max(100) }),
    output: keyList,
    async run(needs, { kid }, { commit }) {
      const audiences = needs.resources.all.map(({ id }) => id);
      const keyring = await needs.openKeyring();
      return commit(async (transaction) => {
        if (!(await needs.keyStore.withdraw(transaction, keyring, kid, audiences))) {
          throw notFound('No signing key has that kid. List the keys to see them.');
        }
        return listKeys(needs, transaction);
      });
    },
    note: (details) => ({ details }),
  }),
};
