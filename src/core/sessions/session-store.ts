import type { Context } from 'koa';
import { type Binding, bind, bindingFault, callerOf } from '../../guard/binding.js';
import { digest } from '../../platform/crypto/digest.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import type { Database } from '../../platform/database/database.js';
import { addressOf } from '../../platform/http/address.js';
import { logRefusal } from '../../platform/http/failures.js';
import type { Web } from '../../platform/http/web.js';
import type { EventBus, SessionFault } from '../audit/events.js';
import type { Settings } from '../settings/schema.js';

interface SessionStore {
  get(id: string, maxAge: unknown, options: { ctx?: Context }): Promise<unknown>;
  set(id: string, data: unknown, maxAge: unknown, options: { ctx?: Context }): Promise<void>;
  destroy(id: string, options: { ctx?: Context }): Promise<void>;
}

export interface SessionDeps {
  settings: Settings;
  web: Web;
  database: Database;
  events: EventBus;
  /** Is given the data of a session that has run out or has moved to another device, before it is deleted. */
  onLapse(ctx: Context, data: unknown): Promise<void>;
}

/** The id's digest is sealed with the data, so that one row's data is worthless in another. */
interface Sealed {
  key: string;
  binding?: Binding;
  data: unknown;
}

/** koa-session's store. A session ends `maxTtl` after its id was made, however often it is saved. */
export function createSessionStore({ settings, web, database, events, onLapse }: SessionDeps): SessionStore {
  const { maxTtl, idleTtl, bindTo } = settings.sessions;
  // The row that each request knows of. Only other ids are inserted, so a request that was slower than a logout
  // cannot bring the session back.
  const stored = new WeakMap<Context, Omit<Sealed, 'data'>>();

  // koa-session saves a session that has moved to a new id at once, and again at the end of the request.
  const written = new WeakMap<Context, string>();

  const remove = (key: string): Promise<unknown> =>
    database.query('delete from grantry.sessions where digest = $1', [key]);

  function faultOf(
    ctx: Context,
    { age, idle }: { age: number; idle: number },
    { binding }: Sealed,
  ): SessionFault | undefined {
    if (age >= maxTtl) return 'session_expired';
    if (idleTtl && idle >= idleTtl) return 'session_idle';
    return bindingFault(binding, callerOf(ctx));
  }

  return {
    async get(id, _maxAge, { ctx }): Promise<unknown> {
      if (!ctx || !isRandomToken(id)) return undefined;
      const key = digest(id);
      const [row] = await database.query<{ sealed_data: string; age: number; idle: number }>(
        `select sealed_data, extract(epoch from now() - created_at)::float8 as age, extract(epoch from now() - seen_at)::float8 as idle
         from grantry.sessions where digest = $1`,
        [key],
      );
      const session = row && (await web.keyring.open<Sealed>('session', row.sealed_data));
      if (!row || session?.key !== key) return undefined;

      const code = faultOf(ctx, row, session);
      if (code) {
        await onLapse(ctx, session.data);
        await remove(key);
        logRefusal(web, ctx, code, 'the session has ended');
        events.emit('session.ended', { code, address: addressOf(ctx) });
        return undefined;
      }
      // Not on every request, which would make each a write.
      if (row.idle > Math.min(60, (idleTtl ?? Infinity) / 20)) {
        await database.query('update grantry.sessions set seen_at = now() where digest = $1', [key]);
      }
      stored.set(ctx, { key, binding: session.binding });
      return session.data;
    },

    async set(id, data, _maxAge, { ctx }): Promise<void> {
      if (!ctx) throw new Error('koa-session saved a session outside a request.');
      const content = JSON.stringify([id, { ...Object(data), _expire: undefined }]);
      if (written.get(ctx) === content) return;
      const known = stored.get(ctx);
      const session = known?.key === digest(id) ? known : { key: digest(id), binding: bind(callerOf(ctx), bindTo) };
      const values = [session.key, await web.keyring.seal('session', { ...session, data } satisfies Sealed)];
      await (session === known
        ? database.query('update grantry.sessions set sealed_data = $2 where digest = $1', values)
        : database.query(
            // The row is there if this request's first attempt to save it failed only after its commit.
            `insert into grantry.sessions (digest, sealed_data, expires_at) values ($1, $2, now() + make_interval(secs => $3))
             on conflict (digest) do update set sealed_data = $2`,
            [...values, maxTtl],
          ));
      stored.set(ctx, session);
      written.set(ctx, content);
    },

    async destroy(id, { ctx }): Promise<void> {
      if (ctx && stored.get(ctx)?.key === digest(id)) await remove(digest(id));
    },
  };
}
