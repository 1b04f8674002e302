// Which clients to tell of a logout (OpenID Connect Back-Channel Logout). A row is stored when a browser signs in at
// such a client, and becomes a job when that browser's session ends. Rows name the browser and not its session, because
// the session may be the embedding app's own.

import { randomUUID } from 'node:crypto';
import { digest } from '../../platform/crypto/digest.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { insertJobs } from '../../platform/jobs/queue.js';
import type { Client } from '../clients/client.js';

export const LOGOUT_JOB = 'core.logout';

export interface LogoutNotice {
  sid: string;
  clientId: string;
  clientGeneration: number;
  subject: string;
}

/** Queues the notices that meet an SQL condition. False if there are none. */
export async function queueLogoutNotices(on: Transaction, condition: string, values: unknown[]): Promise<boolean> {
  const notices = await on.query<LogoutNotice>(
    `delete from grantry.logout_notices where ${condition}
     returning sid, client_id as "clientId", client_generation as "clientGeneration", subject`,
    values,
  );
  if (notices.length > 0) await insertJobs(on, LOGOUT_JOB, notices);
  return notices.length > 0;
}

/** Records that the client must be notified when this browser signs out, and returns the `sid`. */
export async function addLogoutNotice(
  database: Queryable,
  browser: string,
  client: Client,
  subject: string,
): Promise<string> {
  const sid = randomUUID();
  const [row] = await database.query<{ sid: string }>(
    `insert into grantry.logout_notices (sid, browser_digest, client_id, subject, client_generation, expires_at)
     values ($1, $2, $3, $4, $5, now() + interval '90 days')
     on conflict (browser_digest, client_id, subject, client_generation)
     do update set expires_at = excluded.expires_at returning sid`,
    [sid, digest(browser), client.id, subject, client.generation],
  );
  return row?.sid ?? sid;
}
