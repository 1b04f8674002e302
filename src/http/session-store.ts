import type { Context } from 'koa';
import { digest } from '../crypto/digest.js';
import type { Keyring } from '../crypto/keyring.js';
import { isRandomToken } from '../crypto/random.js';
import type { Database } from '../db/database.js';

export interface SessionStore {
  get(id: string, maxAge: unknown, options: { ctx?: Context }): Promise<unknown>;
  set(id: string, data: unknown, maxAge: unknown, options: { ctx?: Context }): Promise<void>;
  destroy(id: string, options: { ctx?: Context }): Promise<void>;
}

/** koa-session's store. A session ends `ttl` seconds after its id was made, however often it is saved. */
export function createSessionStore(database: Database, keyring: Keyring, ttl: number): SessionStore {
  // The id that each request knows to have a row. Only other ids are inserted, so a request that was slower than a
  // logout cannot bring the session back.
  const stored = new WeakMap<object, string>();
  const isStored = (id: string, ctx?: Context): boolean => !!ctx && stored.get(ctx) === id;

  return {
    async get(id, _maxAge, { ctx }): Promise<unknown> {
      if (!isRandomToken(id)) return undefined;
      const [row] = await database.query<{ sealed_data: string }>(
        'select sealed_data from grantry.sessions where digest = $1 and expires_at > now()',
        [digest(id)],
      );
      if (!row) return undefined;
      if (ctx) stored.set(ctx, id);
      // The id is sealed with the data, so that one row's data is worthless in another.
      const opened = await keyring.open<{ key: string; data: unknown }>('session', row.sealed_data);
      return opened?.key === digest(id) ? opened.data : undefined;
    },

    async set(id, data, _maxAge, { ctx }): Promise<void> {
      const values = [digest(id), await keyring.seal('session', { key: digest(id), data })];
      if (isStored(id, ctx)) {
        await database.query('update grantry.sessions set sealed_data = $2 where digest = $1', values);
        return;
      }
      await database.query(
        'insert into grantry.sessions (digest, sealed_data, expires_at) values ($1, $2, now() + make_interval(secs => $3))',
        [...values, ttl],
      );
      if (ctx) stored.set(ctx, id);
    },

    async destroy(id, { ctx }): Promise<void> {
      if (isStored(id, ctx)) await database.query('delete from grantry.sessions where digest = $1', [digest(id)]);
    },
  };
}
