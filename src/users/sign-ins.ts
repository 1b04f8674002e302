// Each sign-in through the built-in pages is a row, which the session only points at. So it can be listed and ended
// from elsewhere, and runs out, even where the session is a cookie of the app's.
import { randomUUID } from 'node:crypto';
import type { Caller } from '../caller/binding.js';
import type { Settings } from '../config/schema.js';
import type { Queryable } from '../db/database.js';

export interface SignIns {
  /** Returns its id, which opens nothing without the session. */
  start(subject: string, caller: Caller): Promise<string>;
  holds(id: string, subject: string): Promise<boolean>;
  end(id: string): Promise<void>;
  endAll(subject: string): Promise<void>;
}

export function createSignIns(database: Queryable, { maxTtl }: Settings['sessions']): SignIns {
  return {
    async start(subject, { address = '', userAgent = '' }): Promise<string> {
      const id = randomUUID();
      await database.query(
        `insert into grantry.sign_ins (id, subject, address, user_agent, expires_at)
         values ($1, $2, $3, $4, now() + make_interval(secs => $5))`,
        [id, subject, address, userAgent.slice(0, 300), maxTtl],
      );
      return id;
    },

    async holds(id, subject): Promise<boolean> {
      const rows = await database.query(
        `with found as (
           select id, seen_at from grantry.sign_ins
           where id = $1 and subject = $2 and created_at > now() - make_interval(secs => $3)),
         seen as (
           update grantry.sign_ins set seen_at = now()
           where id in (select id from found where seen_at < now() - interval '1 minute'))
         select from found`,
        [id, subject, maxTtl],
      );
      return rows.length > 0;
    },

    end: async (id) => void (await database.query('delete from grantry.sign_ins where id = $1', [id])),
    endAll: async (subject) =>
      void (await database.query('delete from grantry.sign_ins where subject = $1', [subject])),
  };
}
