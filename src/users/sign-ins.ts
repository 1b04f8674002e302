// Each sign-in through the built-in pages is a row, which the session only points at. So it can be listed and ended
// from elsewhere, and runs out, even where the session is a cookie of the app's.

import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Caller } from '../caller/binding.js';
import type { Settings } from '../config/schema.js';
import { digest } from '../crypto/digest.js';
import type { Queryable } from '../db/database.js';
import { contains, isoTime, type Page, type Paging, readPage } from '../db/page.js';
import { type Standing, selectStanding } from './standing.js';

export const signInRecord = z.object({
  id: z.string(),
  userId: z.string(),
  address: z.string(),
  userAgent: z.string(),
  createdAt: z.string(),
  lastSeenAt: z.string(),
});

export type SignInRecord = z.output<typeof signInRecord>;

export interface SignIns {
  /** Returns its id, which opens nothing without the session. */
  start(subject: string, caller: Caller, browser: string): Promise<string>;
  /** Undefined if it has ended. */
  find(id: string, subject: string): Promise<Standing | undefined>;
  list(filter: Paging & { userId?: string; search?: string }): Promise<Page<SignInRecord>>;
  /** With a subject, another user's is not found. */
  end(id: string, subject?: string): Promise<{ subject: string; browserDigest: string } | undefined>;
  /** Returns the browsers that were signed out. */
  endAll(subject: string, except?: string): Promise<{ id: string; browserDigest: string }[]>;
}

export function createSignIns(database: Queryable, { maxTtl }: Settings['sessions']): SignIns {
  return {
    async start(subject, { address = '', userAgent = '' }, browser): Promise<string> {
      const id = randomUUID();
      await database.query(
        `insert into grantry.sign_ins (id, subject, address, user_agent, expires_at, browser_digest)
         values ($1, $2, $3, $4, now() + make_interval(secs => $5), $6)`,
        [id, subject, address, userAgent.slice(0, 300), maxTtl, digest(browser)],
      );
      return id;
    },

    async find(id, subject): ReturnType<SignIns['find']> {
      const [row] = await database.query<Standing>(
        `with found as (
           select id, seen_at from grantry.sign_ins
           where id = $1 and subject = $2 and created_at > now() - make_interval(secs => $3)),
         seen as (
           update grantry.sign_ins set seen_at = now()
           where id in (select id from found where seen_at < now() - interval '1 minute'))
         select ${selectStanding('$2')} from found`,
        [id, subject, maxTtl],
      );
      return row;
    },

    list: ({ userId, search, ...paging }) =>
      readPage(
        database,
        {
          select: `id, subject as "userId", address, user_agent as "userAgent", ${isoTime('created_at')} as "createdAt",
            ${isoTime('seen_at')} as "lastSeenAt"`,
          from: 'grantry.sign_ins',
          always: 'expires_at > now()',
          where: { 'subject = $': userId, [contains('subject', 'address', 'user_agent')]: search },
          key: { created_at: 'timestamptz', id: 'text' },
          newestFirst: true,
        },
        paging,
      ),

    async end(id, subject): ReturnType<SignIns['end']> {
      const [ended] = await database.query<{ subject: string; browserDigest: string }>(
        `delete from grantry.sign_ins where id = $1 and subject = coalesce($2, subject)
         returning subject, browser_digest as "browserDigest"`,
        [id, subject],
      );
      return ended;
    },

    endAll: (subject, except) =>
      database.query(
        'delete from grantry.sign_ins where subject = $1 and id is distinct from $2 returning id, browser_digest as "browserDigest"',
        [subject, except],
      ),
  };
}
