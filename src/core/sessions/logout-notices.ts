// Which clients to tell of a logout (OpenID Connect Back-Channel Logout), and the queue of those still to be told.
// Rows go by the browser and not by its session, which may be the app's own and is not ours to write to.

import { randomUUID } from 'node:crypto';
import { digest } from '../../platform/crypto/digest.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import type { Client } from '../clients/client.js';

const KEPT = "now() + interval '90 days'";

export interface LogoutNotice {
  sid: string;
  clientId: string;
  clientGeneration: number;
  subject: string;
  /** This one included. */
  attempts: number;
}

export interface LogoutNotices {
  /** Notes a sign-in at a client, and returns its `sid`. */
  expect(browser: string, client: Client, subject: string): Promise<string>;
  /** Takes notices that are due. Each comes due again after `lease` seconds, so a crash loses none. */
  claim(most: number, lease: number): Promise<LogoutNotice[]>;
  postpone(sid: string, seconds: number): Promise<void>;
  remove(sid: string): Promise<void>;
}

/** Makes the notices that meet an SQL condition due. False if there are none. */
export async function queueLogoutNotices(
  transaction: Transaction,
  condition: string,
  values: unknown[],
): Promise<boolean> {
  const queued = await transaction.query(
    `update grantry.logout_notices set due_at = now(), expires_at = ${KEPT} where ${condition} and due_at is null returning 1`,
    values,
  );
  return queued.length > 0;
}

export function createLogoutNotices(database: Queryable): LogoutNotices {
  return {
    async expect(browser, client, subject): Promise<string> {
      const sid = randomUUID();
      const [row] = await database.query<{ sid: string }>(
        `insert into grantry.logout_notices (sid, browser_digest, client_id, subject, client_generation, expires_at)
         values ($1, $2, $3, $4, $5, ${KEPT})
         on conflict (browser_digest, client_id, subject, client_generation) where due_at is null
         do update set expires_at = ${KEPT} returning sid`,
        [sid, digest(browser), client.id, subject, client.generation],
      );
      return row?.sid ?? sid;
    },

    claim: (most, lease) =>
      database.query(
        `update grantry.logout_notices set due_at = now() + make_interval(secs => $2), attempts = attempts + 1
         where sid = any (array(
           select sid from grantry.logout_notices where due_at <= now() order by attempts, due_at limit $1 for update skip locked))
         returning sid, client_id as "clientId", client_generation as "clientGeneration", subject, attempts`,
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
