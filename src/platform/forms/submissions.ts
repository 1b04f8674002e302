// The SQL by which a form acts once. A row in form_submissions lets one request run the form while the others wait for
// its outcome. A row in form_actions commits with the change itself, so the promise also holds if an instance dies
// before it has stored the outcome, and after the outcome has expired.

import { digest } from '../crypto/digest.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Queryable } from '../database/database.js';
import type { Owner } from './owner.js';
import type { KeptResponse } from './responses.js';
import { TOKEN_TTL } from './token.js';

/** After this many seconds without an outcome, a form that has changed nothing may run again. */
const LEASE = 60;

/** A form that was held back until its owner has signed in again. */
export interface UnsentForm {
  action: string;
  /** Undefined if they are not all known. No password is among them. */
  fields?: string;
  /** The password fields that were filled in. */
  retype: string[];
}

/** What a form leaves for the page that it redirects to. */
export interface Result {
  /** The whole page, if the form answered with one. */
  page?: KeptResponse & { tokens: string[] };
  /** Data for a page that is made anew each time, such as a secret. */
  data?: object;
  notice?: string;
  unsent?: UnsentForm;
}

export interface Outcome extends Result {
  response: KeptResponse;
  owner?: Owner;
}

export interface Submission {
  id: string;
  browser: string;
  /** Tells this request from others that carry the same form. */
  attempt: string;
}

interface Ending {
  /** For how long the outcome is kept. */
  seconds: number;
  /** The form has not acted after all. */
  isRefused: boolean;
  /** The submission that was held back, and is now sent. */
  refilledFrom?: string;
}

interface Found {
  outcome?: Outcome;
  hasActed: boolean;
  /** The browser has changed something else since. A form that still runs does not count, since it may yet be refused. */
  isOutdated: boolean;
}

export interface Submissions {
  /** Returns `first` to exactly one request, and `acted` if the form has made its change and the outcome is gone. */
  claim(submission: Submission, hasWaited: boolean): Promise<Outcome | 'first' | 'running' | 'acted'>;
  /** Returns the number of bytes that it took. */
  finish(submission: Submission, outcome: Outcome, ending: Ending): Promise<number>;
  /** Lets the form run again if it has changed nothing, or with `evenIfActed` in any case. */
  release(submission: Submission, options?: { evenIfActed: boolean }): Promise<void>;
  /** A form that has acted and left no outcome is reported only once the synchronous standby has its change. */
  find(id: string, browsers: string[]): Promise<Found>;
  /** For a refusal that has been shown. Its cause may have passed by the time that the form is sent again. */
  allowRetry(id: string): Promise<void>;
}

export function createSubmissions(database: Queryable, keyring: Keyring): Submissions {
  /** The id is sealed with the outcome, so that one copied into another row is rejected. */
  async function open(id: string, sealed: string | null | undefined): Promise<Outcome | undefined> {
    const opened = sealed ? await keyring.open<Outcome & { id: string }>('form outcome', sealed) : undefined;
    return opened?.id === id ? opened : undefined;
  }

  return {
    async claim({ id, browser }, hasWaited): ReturnType<Submissions['claim']> {
      const [row] = await database.query<{ state: 'first' | 'running' | 'acted'; sealed: string | null }>(
        `with live as (
           select sealed_outcome from grantry.form_submissions
           where digest = $1 and expires_at > now() and ($4 or not may_retry)),
         acted as (select from grantry.form_actions where digest = $1),
         claimed as (
           insert into grantry.form_submissions as old (digest, browser_digest, expires_at)
           select $1, $2, now() + make_interval(secs => $3) where not exists (table live) and not exists (table acted)
           on conflict (digest) do update set sealed_outcome = null, may_retry = false, expires_at = excluded.expires_at
           where old.expires_at <= now() or old.may_retry and not $4 returning 1)
         select (table live) as sealed, case when exists (table claimed) then 'first'
           when exists (table acted) and not exists (table live) then 'acted' else 'running' end as state`,
        [digest(id), digest(browser), LEASE, hasWaited],
      );
      if (!row?.sealed) return row?.state ?? 'running';
      return (await open(id, row.sealed)) ?? 'acted';
    },

    async finish({ id, browser, attempt }, outcome, { seconds, isRefused, refilledFrom = id }): Promise<number> {
      const sealed = await keyring.seal('form outcome', { ...outcome, id });
      await database.query(
        `with refused as (delete from grantry.form_actions where digest = $1 and attempt = $6 and $7),
         sent as (
           delete from grantry.form_submissions where digest = $8 and digest <> $1 and browser_digest = $2 and may_retry)
         insert into grantry.form_submissions values ($1, $2, $3, now(), $5, now() + make_interval(secs => $4))
         on conflict (digest) do update
         set sealed_outcome = $3, finished_at = now(), may_retry = $5, expires_at = excluded.expires_at`,
        [
          digest(id),
          digest(browser),
          sealed,
          seconds,
          outcome.unsent !== undefined,
          attempt,
          isRefused,
          digest(refilledFrom),
        ],
      );
      return sealed.length;
    },

    async release({ id, attempt }, { evenIfActed } = { evenIfActed: false }): Promise<void> {
      await database.query(
        `with forgotten as (delete from grantry.form_actions where digest = $1 and attempt = $2 and $3)
         delete from grantry.form_submissions where digest = $1 and sealed_outcome is null`,
        [digest(id), attempt, evenIfActed],
      );
    },

    async allowRetry(id): Promise<void> {
      const sql =
        'update grantry.form_submissions set may_retry = true where digest = $1 and sealed_outcome is not null';
      await database.query(sql, [digest(id)]);
    },

    async find(id, browsers): Promise<Found> {
      // A commit that got 503 can be read before the standby has it. The log is replicated in order, so any write will do.
      const [row] = await database.query<Omit<Found, 'outcome'> & { sealed: string | null }>(
        `with own as (select * from grantry.form_actions where digest = $1 and browser_digest = any ($2)),
         live as (
           select * from grantry.form_submissions where digest = $1 and browser_digest = any ($2) and expires_at > now()),
         confirmed as (
           update grantry.form_actions set attempt = attempt
           where digest = (select digest from own) and (select sealed_outcome from live) is null)
         select (select sealed_outcome from live) as sealed, exists (table own) as "hasActed",
           exists (select from grantry.form_actions later where browser_digest = any ($2) and digest <> $1
             and acted_at > (select finished_at from live) and not exists (
               select from grantry.form_submissions where digest = later.digest and sealed_outcome is null)) as "isOutdated"`,
        [digest(id), browsers.map(digest)],
      );
      return { hasActed: false, isOutdated: false, ...row, outcome: await open(id, row?.sealed) };
    },
  };
}

/** Returns false if another request has carried out this form. Call it in the transaction of the change. */
export async function insertAction(on: Queryable, { id, browser, attempt }: Submission): Promise<boolean> {
  const rows = await on.query(
    `insert into grantry.form_actions as old (digest, browser_digest, attempt, expires_at)
     values ($1, $2, $3, now() + make_interval(secs => $4))
     on conflict (digest) do update set attempt = $3 where old.attempt = $3 returning 1`,
    [digest(id), digest(browser), attempt, TOKEN_TTL],
  );
  return rows.length > 0;
}

/** For a logout, so that whoever uses the browser next cannot go back to a secret. */
export async function deleteOutcomes(on: Queryable, browsers: string[]): Promise<void> {
  const sql = 'delete from grantry.form_submissions where browser_digest = any ($1) and sealed_outcome is not null';
  await on.query(sql, [browsers.map(digest)]);
}
