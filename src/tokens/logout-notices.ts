// Which clients to tell of a logout (OpenID Connect Back-Channel Logout), and the queue of those still to be told.
// Rows go by the browser and not by its session, which may be the app's own and is not ours to write to.
import { randomUUID } from 'node:crypto';
import { digest } from '../crypto/digest.js';
import type { Queryable } from '../db/database.js';

const KEPT = "now() + interval '90 days'";

export interface LogoutNotice {
  sid: string;
  clientId: string;
  subject: string;
  /** This one included. */
  attempts: number;
}

export interface LogoutNotices {
  /** Notes a sign-in at a client, and returns its `sid`. */
  expect(browser: string, clientId: string, subject: string): Promise<string>;
  areExpected(browsers: string[]): Promise<boolean>;
  /** Queues the notices of a browser, or of a user in one browser or in all. False if there are none. */
  queue(of: { browsers: string[] } | { subject: string; browserDigest?: string }): Promise<boolean>;
  /** Takes notices that are due. Each comes due again after `lease` seconds, so a crash loses none. */
  claim(most: number, lease: number): Promise<LogoutNotice[]>;
  postpone(sid: string, seconds: number): Promise<void>;
  remove(sid: string): Promise<void>;
}

export function createLogoutNotices(database: Queryable): LogoutNotices {
  return {
    async expect(browser, clientId, subject): Promise<string> {
      const sid = randomUUID();
      const [row] = await database.query<{ sid: string }>(
        `insert into grantry.logout_notices (sid, browser_digest, client_id, subject, expires_at) values ($1, $2, $3, $4, ${KEPT})
         on conflict (browser_digest, client_id, subject) where due_at is null do update set expires_at = ${KEPT} returning sid`,
        [sid, digest(browser), clientId, subject],
      );
      return row?.sid ?? sid;
    },

    async areExpected(browsers): Promise<boolean> {
      const rows = await database.query(
        'select from grantry.logout_notices where browser_digest = any ($1) and due_at is null limit 1',
        [browsers.map(digest)],
      );
      return rows.length > 0;
    },

    async queue(of): Promise<boolean> {
      const [column, values] =
        'subject' in of ? ['subject', [of.subject]] : ['browser_digest', of.browsers.map(digest)];
      const queued = await database.query(
        `update grantry.logout_notices set due_at = now(), expires_at = ${KEPT}
         where ${column} = any ($1) and browser_digest = coalesce($2, browser_digest) and due_at is null returning 1`,
        [values, 'subject' in of ? of.browserDigest : undefined],
      );
      return queued.length > 0;
    },

    claim: (most, lease) =>
      database.query(
        `update grantry.logout_notices set due_at = now() + make_interval(secs => $2), attempts = attempts + 1
         where sid = any (array(
           select sid from grantry.logout_notices where due_at <= now() order by attempts, due_at limit $1 for update skip locked))
         returning sid, client_id as "clientId", subject, attempts`,
        [most, lease],
      ),

    async postpone(sid, seconds): Promise<void> {
      await database.query(
        'update grantry.logout_notices set due_at = now() + make_interval(secs => $2) where sid = $1',
        [sid, seconds],
      );
    },

    async remove(sid): Promise<void> {
      await database.query('delete from grantry.logout_notices where sid = $1', [sid]);
    },
  };
}
