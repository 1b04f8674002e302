// Every change that an actor makes has an entry in the audit log. The entry is stored before the work begins, and is
// marked as done in the transaction of the change, so it says "done" exactly if the change was made.

import type { Changes } from '../../platform/database/changes.js';
import type { Queryable } from '../../platform/database/database.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Audit } from '../audit/audit.js';
import type { AuditNote } from '../audit/log.js';
import type { Atomically, AuditedTransaction } from '../audit/transaction.js';
import type { Actor } from './actor.js';

/** Makes the change. `note` is what the entry learns from the result. */
export type Commit = <Result>(
  change: (transaction: AuditedTransaction) => Promise<Result>,
  note?: (result: Result) => AuditNote | undefined,
) => Promise<Result>;

interface Deps {
  database: Queryable;
  atomically: Atomically;
  audit: Audit;
  changes: Changes;
}

/** `work` prepares what is slow, such as a hash, and then calls `commit` once. */
export async function audited<Result>(
  { database, atomically, audit, changes }: Deps,
  actor: Actor,
  action: AuditNote & { action: string },
  work: (commit: Commit) => Promise<Result>,
): Promise<Result> {
  const { name, via, address, userId } = actor;
  const complete = await audit.log.begin({ actor: name, via, address, userId, ...action });
  const commit: Commit = (change, note) =>
    atomically(async (transaction) => {
      await actor.confirm?.(transaction);
      const result = await change(transaction);
      await complete(transaction, 'done', note?.(result));
      return result;
    });

  try {
    return await work(commit);
  } catch (error) {
    const isRefused = error instanceof Refusal;
    // The caller must learn the cause, also where the database is what failed. The entry then stays "started".
    await complete(
      database,
      isRefused ? 'refused' : 'failed',
      isRefused ? { details: { error: error.code } } : {},
    ).catch(() => {});
    throw error;
  } finally {
    await changes.catchUp();
  }
}
