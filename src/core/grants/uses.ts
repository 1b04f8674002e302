// Makes a 503 safe to retry. A request can use a code, refresh token, pushed request or proof up and still end in 503:
// a later statement fails, the answer to the commit is lost, or the wait for a synchronous standby is cancelled. Its
// client has got nothing, so that use does not count.
//
// The statement that uses a credential up stores the request's id in `used_by`. Each instance then reports in the
// background which of its requests have ended, and which of those failed. So a healthy request costs no further
// statement, and an instance that meets a used credential can tell a retry from a replay, or knows that it cannot yet.
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { finished } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomId } from '../../platform/crypto/random.js';
import { batched } from '../../platform/database/batch.js';
import { type Database, DatabaseUnavailable, type Queryable } from '../../platform/database/database.js';
import type { Logger } from '../../platform/log/logger.js';

const REPORT_MS = 250;
const POLL_MS = 100;
/** Once the database takes writes again, an instance that can reach it has reported within this time. */
export const CATCH_UP_MS = 1500;
/** How long a request waits to hear of another one that may still be under way. */
const MAX_WAIT_MS = 4000;
/** After this many seconds without a report, a request is taken to have gone down with its instance. */
export const LOST_AFTER = 10;
/** Anyone can send requests during an outage. Beyond this many, a retry counts as a replay. */
const MAX_UNREPORTED = 50_000;

type UsedTable = 'codes' | 'device_codes' | 'pushed_requests' | 'used_proofs' | 'refresh_tokens';

/** `lost` if the instance crashed or is cut off, so that nobody knows whether the client got its answer. */
type Outcome = 'answered' | 'failed' | 'lost';

/** One request's use of single-use credentials. */
export interface Use {
  /** For `used_by`. Only a request that asks for it is reported. */
  id(): string;
  /** The seconds since the request arrived. */
  age(): number;
  /** Has a failure reported under this key too, whether or not the request gets to use anything up. */
  presents(key: string): void;
  /** Of the earlier request that used this row up. Throws `DatabaseUnavailable` while that may still be under way. */
  earlierOutcome(table: UsedTable, digest: string): Promise<Outcome>;
  end(hasFailed: boolean): void;
}

export interface Uses {
  /** For a request whose failure is turned into a page somewhere along a chain of middleware. */
  until(response: ServerResponse): Use;
  /** Runs a request, which has failed if it throws an error with the status 503. */
  during<Result>(request: (use: Use) => Promise<Result>): Promise<Result>;
  /** Resolves once all that can be read now is on the synchronous standby too, if there is one. */
  confirmDurable(): Promise<void>;
  stop(): Promise<void>;
}

/** A condition on a row with `used_by`. Whoever uses the row again replaces that id, so only one retry passes. */
export const USE_FAILED = 'exists (select from grantry.failed_uses where key = used_by)';

const IS_REPORTED = `used_by is null or exists (
  select from grantry.use_reports, cast(split_part(used_by, '.', 2) as bigint) as number
  where instance = split_part(used_by, '.', 1) and number <= last_number and number <> all (open_numbers))`;

// Times are sent as ages, so that only the database's clock counts.
const REPORT = `
  with failed as (
    insert into grantry.failed_uses (key, asked_at, failed_at, expires_at)
    select key, now() - make_interval(secs => asked), now() - make_interval(secs => failed), now() + make_interval(secs => $4)
    from unnest($5::text[], $6::float8[], $7::float8[]) as failure (key, asked, failed))
  insert into grantry.use_reports as old values ($1, $2, $3, now() + make_interval(secs => $4))
  on conflict (instance) do update
    set last_number = excluded.last_number, open_numbers = excluded.open_numbers, expires_at = excluded.expires_at`;

const secondsSince = (time: number): number => (performance.now() - time) / 1000;

/** Reports are kept for `keepSeconds`, which is as long as a used refresh token can be presented. */
export function trackUses(database: Database, keepSeconds: number, log: Logger): Uses {
  const instance = randomId(8, 'hex');
  let lastNumber = 0;
  const open = new Set<number>();
  const failures = new Map<string, { askedAt: number; failedAt: number }>();

  async function report(on: Queryable): Promise<typeof failures> {
    const sent = new Map(failures);
    const times = [...sent.values()];
    await on.query(REPORT, [
      instance,
      lastNumber,
      [...open],
      keepSeconds,
      [...sent.keys()],
      times.map(({ askedAt }) => secondsSince(askedAt)),
      times.map(({ failedAt }) => secondsSince(failedAt)),
    ]);
    return sent;
  }

  const reports = batched(
    'the outcomes of requests',
    log,
    async () => {
      // In a transaction the ages are taken after the wait for a connection, which would otherwise falsify them.
      const sent = await (failures.size > 0 ? database.transaction(report) : report(database));
      for (const [key, failure] of sent) if (failures.get(key) === failure) failures.delete(key);
    },
    REPORT_MS,
  );

  function noteFailure(key: string, askedAt: number): void {
    const earlier = failures.get(key);
    if (!earlier && failures.size >= MAX_UNREPORTED) return;
    failures.set(key, { askedAt: Math.min(askedAt, earlier?.askedAt ?? askedAt), failedAt: performance.now() });
    reports.schedule();
  }

  function begin(): Use {
    const askedAt = performance.now();
    let number = 0;
    let presented: string | undefined;
    let hasEnded = false;
    return {
      id(): string {
        if (number === 0) {
          number = ++lastNumber;
          // Its caller may have hung up already.
          if (hasEnded) reports.schedule();
          else open.add(number);
        }
        return `${instance}.${number}`;
      },
      age: () => secondsSince(askedAt),
      presents(key): void {
        presented = key;
      },
      earlierOutcome: (table, digest) => outcomeOf(database, table, digest, `${instance}.${number}`),
      end(hasFailed): void {
        hasEnded = true;
        if (hasFailed && presented) noteFailure(presented, askedAt);
        if (!open.delete(number)) return;
        if (hasFailed) noteFailure(`${instance}.${number}`, askedAt);
        reports.schedule();
      },
    };
  }

  return {
    until(response): Use {
      const use = begin();
      whenOver(response, () => use.end(response.statusCode === 503));
      return use;
    },
    async during<Result>(request: (use: Use) => Promise<Result>): Promise<Result> {
      const use = begin();
      let hasFailed = false;
      try {
        return await request(use);
      } catch (error) {
        hasFailed = error instanceof Error && 'status' in error && error.status === 503;
        throw error;
      } finally {
        use.end(hasFailed);
      }
    },
    async confirmDurable(): Promise<void> {
      // The log is replicated in order, so any write will do. This one claims no progress.
      await database.query(
        `insert into grantry.use_reports values ($1, 0, '{}', now() + make_interval(secs => $2))
         on conflict (instance) do update set expires_at = excluded.expires_at`,
        [instance, keepSeconds],
      );
    },
    stop: reports.stop,
  };
}

const waitingOn = new WeakMap<Socket, Set<() => void>>();

/** A response that is queued behind another on a pipelined connection emits no event when that connection closes. */
function whenOver(response: ServerResponse, listener: () => void): void {
  const { socket } = response.req;
  const waiting = waitingOn.get(socket) ?? new Set();
  if (!waitingOn.has(socket)) {
    waitingOn.set(socket, waiting);
    socket.once('close', () => {
      for (const each of waiting) each();
    });
  }
  function end(): void {
    if (waiting.delete(end)) listener();
  }
  waiting.add(end);
  if (socket.destroyed) end();
  else finished(response, end);
}

/** Resolves once the database has committed a write to this row, and so is not stalled. */
export async function touch(database: Queryable, table: UsedTable, digest: string): Promise<void> {
  await database.query(`update grantry.${table} set used_by = used_by where digest = $1`, [digest]);
}

async function outcomeOf(database: Queryable, table: UsedTable, digest: string, askerId: string): Promise<Outcome> {
  const deadline = performance.now() + MAX_WAIT_MS;
  let lostAt: number | undefined;
  for (;;) {
    const [row] = await database.query<{ hasFailed: boolean; isReported: boolean; isOverdue: boolean }>(
      `select ${USE_FAILED} as "hasFailed", used_by = $3 or ${IS_REPORTED} as "isReported",
           used_at < now() - make_interval(secs => $2) as "isOverdue"
         from grantry.${table} where digest = $1`,
      [digest, LOST_AFTER, askerId],
    );
    if (row?.hasFailed) return 'failed';
    if (!row || row.isReported) return 'answered';
    if (row.isOverdue && lostAt === undefined) {
      // During a stall no instance can report, so the wait starts only when the stall is over.
      await touch(database, table, digest);
      lostAt = performance.now() + CATCH_UP_MS;
    } else if (performance.now() > (lostAt ?? deadline)) {
      if (row.isOverdue) return 'lost';
      throw new DatabaseUnavailable('the outcome of an earlier request with this credential is not known yet');
    }
    await sleep(POLL_MS);
  }
}
