// The audit log. A management action is stored before it runs. Events are gathered, and stored within a second.
import { z } from 'zod';
import { createLocalThrottle } from '../caller/local-throttle.js';
import { batched, storableJson } from '../db/batch.js';
import type { Queryable } from '../db/database.js';
import { contains, isoTime, type Page, type Paging, readPage } from '../db/page.js';
import type { Logger } from '../log/logger.js';

const MOST_WAITING = 50_000;
const BATCH = 1000;
// Anyone can fail to sign in. Past this many a minute, failures are only counted.
const MOST_ANONYMOUS = 120;

export const auditEntry = z.object({
  id: z.string(),
  at: z.string(),
  action: z.string().describe('The name of an operation, or of an event'),
  outcome: z
    .enum(['done', 'refused', 'failed', 'started'])
    .describe('An action that stays "started" was cut off, and may or may not have been done'),
  actor: z.string().nullable(),
  via: z.string().nullable(),
  address: z.string().nullable(),
  userId: z.string().nullable(),
  clientId: z.string().nullable(),
  details: z.record(z.string(), z.unknown()),
});

export type AuditEntry = z.output<typeof auditEntry>;

/** Whom an entry is about, and the rest that is worth keeping. Never a secret. */
export interface AuditNote {
  userId?: string;
  clientId?: string;
  details?: object;
}

export interface NewEntry extends AuditNote, Pick<AuditEntry, 'action' | 'outcome'> {
  actor?: string;
  via?: string;
  address?: string;
}

interface AuditFilter {
  userId?: string;
  clientId?: string;
  search?: string;
  /** Only entries with one of these. */
  actions?: readonly string[];
}

export interface AuditLog {
  add(entry: NewEntry): void;
  addAnonymous(entry: NewEntry): void;
  /** Throws if the entry cannot be stored. Returns the function that completes it. */
  begin(entry: Omit<NewEntry, 'outcome'>): Promise<(outcome: AuditEntry['outcome'], note: AuditNote) => Promise<void>>;
  list(filter: AuditFilter & Paging): Promise<Page<AuditEntry>>;
  stop(): Promise<void>;
}

type Dated = NewEntry & { at: Date };

export function createAuditLog(database: Queryable, log: Logger): AuditLog {
  const waiting: Dated[] = [];
  const anonymous = createLocalThrottle(MOST_ANONYMOUS, 60);

  const insert = (entries: Dated[]): Promise<{ id: string }[]> =>
    database.query(
      `insert into grantry.audit_log (at, action, outcome, actor, via, address, subject, client_id, details)
       select at, action, outcome, actor, via, address, left("userId", 255), left("clientId", 255), coalesce(details, '{}')
       from jsonb_to_recordset($1::text::jsonb) as entry (at timestamptz, action text, outcome text, actor text,
         via text, address text, "userId" text, "clientId" text, details jsonb)
       returning id::text`,
      [storableJson(entries)],
    );

  const batch = batched('the audit log', log, async () => {
    while (waiting.length > 0) waiting.splice(0, (await insert(waiting.slice(0, BATCH))).length);
  });

  function add(entry: NewEntry): void {
    if (waiting.length < MOST_WAITING) waiting.push({ ...entry, at: new Date() });
    else log.warn({ ...entry }, 'the audit log is too far behind for this entry');
    batch.schedule();
  }

  return {
    add,
    addAnonymous(entry): void {
      // Each known caller has a share of their own, so that a flood by others cannot hide what they tried.
      const caller = entry.actor ?? '';
      if (anonymous.wait(caller) > 0) return;
      anonymous.count(caller);
      add(entry);
    },

    async begin(entry): ReturnType<AuditLog['begin']> {
      const [row] = await insert([{ ...entry, outcome: 'started', at: new Date() }]);
      return async (outcome, { userId, clientId, details = {} }) => {
        await database
          .query(
            `update grantry.audit_log set outcome = $2, subject = coalesce($3, subject),
               client_id = coalesce($4, client_id), details = details || $5::text::jsonb where id = $1::text::bigint`,
            [row?.id, outcome, userId, clientId, storableJson(details)],
          )
          // The caller must still learn how the action went.
          .catch(() => log.warn({ action: entry.action, outcome }, 'could not complete an entry of the audit log'));
      };
    },

    async list({ userId, clientId, search, actions, ...paging }): Promise<Page<AuditEntry>> {
      await batch.flush();
      const listing = {
        select: `entry.id::text, ${isoTime('at')} as at, action, outcome, actor, via, address, subject as "userId",
          client_id as "clientId", details`,
        from: 'grantry.audit_log as entry',
        where: {
          'subject = $': userId,
          'client_id = $': clientId,
          'action = any ($)': actions,
          [contains('action', 'outcome', 'actor', 'address', 'subject', 'client_id', 'details')]: search,
        },
      };
      const key = { 'entry.at': 'timestamptz', 'entry.id': 'bigint' } as const;
      return readPage(database, { ...listing, key, newestFirst: true }, paging);
    },

    stop: batch.stop,
  };
}
