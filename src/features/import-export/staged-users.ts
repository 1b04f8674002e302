// Users go into a table of their own as they are read, one short statement at a time. The database then finds repeats
// and clashes, so memory does not grow with the file, and only the last step needs a transaction and the users' lock.

import { randomUUID } from 'node:crypto';
import type { Streams } from '../../core/operations/streams.js';
import { selectIsFormerUserId } from '../../core/users/editing.js';
import { identityKey } from '../../core/users/user.js';
import type { Database, Transaction } from '../../platform/database/database.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import type { Row } from './columns.js';
import type { Counts } from './import-steps.js';
import { MAX_PROBLEMS, type Report } from './report.js';
import type { ImportedUser } from './user-rows.js';

const BATCH_CHARACTERS = 500_000;
const BATCH_LINES = 10_000;

const COLUMNS = 'email, username, email_key, username_key, email_verified, name, password_hash, roles, details, active';
const IN_BATCH = 'import = $1 and line > $2 and line <= $3';

interface StagedUsers {
  /** Stages the user of each valid row, and then reports the users who repeat an earlier one. */
  load(file: AsyncIterable<Row[]>, toUser: (row: Row) => ImportedUser | undefined): Promise<void>;
  /** Reports those who clash with a stored user or a client, and counts the rest. */
  check(on: Transaction, otherClientIds: string[]): Promise<Counts>;
  store(on: Transaction): Promise<void>;
}

export async function withStagedUsers<Result>(
  database: Database,
  report: Report,
  progress: Streams['progress'],
  work: (staged: StagedUsers) => Promise<Result>,
): Promise<Result> {
  const id = randomUUID();
  let batch = '';
  let count = 0;
  let lastLine = 0;

  async function flush(): Promise<void> {
    await database.query(
      `insert into grantry.staged_users (import, line, id, ${COLUMNS})
       select $1, line, id, ${COLUMNS} from jsonb_populate_recordset(null::grantry.staged_users, $2::text::jsonb)`,
      [id, `[${batch.slice(1)}]`],
    );
    batch = '';
  }

  function* batches(step: 'checking' | 'storing'): Generator<unknown[]> {
    for (let done = 0; done < lastLine && !report.isFull(); done += BATCH_LINES) {
      progress({ step, done, total: lastLine });
      yield [id, done, done + BATCH_LINES];
    }
  }

  const staged: StagedUsers = {
    async load(file, toUser): Promise<void> {
      for await (const rows of file) {
        for (const user of rows.flatMap((row) => toUser(row) ?? [])) {
          const [email_key, username_key] = [user.email, user.username].map((name) => name && identityKey(name));
          batch += `,${JSON.stringify({ ...user, email_key, username_key })}`;
          [count, lastLine] = [count + 1, user.line];
          if (batch.length > BATCH_CHARACTERS) await flush();
        }
      }
      await flush();
      progress({ step: 'checking', done: 0, total: lastLine });
      const repeats = await database.transaction((on) => on.slowQuery<Repeat>(REPEATS, [id]));
      for (const { line, first, field } of repeats)
        report.problem(line, `The ${field} is also that of the user on line ${first}. Keep one, or change it.`);
    },

    async check(on, otherClientIds): Promise<Counts> {
      let skipped = 0;
      for (const values of batches('checking')) {
        for (const { line, verdict } of await on.slowQuery<Verdict>(VERDICTS, [...values, otherClientIds])) {
          if (verdict === 'known') skipped++;
          else report.problem(line, CLASHES[verdict]);
        }
      }
      return { imported: count - skipped, skipped };
    },

    async store(on): Promise<void> {
      let seen = 0;
      for (const values of batches('storing'))
        seen += (await on.slowQuery<{ count: number }>(STORE, values))[0]?.count ?? 0;
      if (seen !== count) throw new SetupError('Nothing was imported: the database lost rows on the way. Try again.');
    },
  };

  try {
    return await work(staged);
  } finally {
    // If this fails, the pruning job deletes the rows later.
    await database
      .transaction((on) => on.slowQuery('delete from grantry.staged_users where import = $1', [id]))
      .catch(() => {});
  }
}

interface Repeat {
  line: number;
  first: number;
  field: string;
}

// Emails and usernames are typed into the same login field, so they share one namespace.
const REPEATS = `
  select distinct on (line) line, first, field from (
    select line, field, min(line) over (partition by key collate "C", field = 'id') as first
    from grantry.staged_users, lateral (values ('id', id), ('email', email_key), ('username', username_key)) as keys (field, key)
    where import = $1 and key is not null) as named
  where line > first order by line, field limit ${MAX_PROBLEMS + 1}`;

const CLASHES = {
  id: 'A user with another email and username has this id. If it is the same person, remove the row.',
  email: 'Another user already signs in with this email. If it is the same person, remove the row.',
  username: 'Another user already signs in with this username. If it is the same person, remove the row.',
  deleted:
    'A deleted user with another email or username had this id, and apps still know them by it. Remove the row, or give it another id.',
  // RFC 9700 §4.15
  client: "The user's id is a client's id, or was one, which an API could not tell apart. Change one of them.",
};

interface Verdict {
  line: number;
  verdict: 'known' | keyof typeof CLASHES;
}

// A scalar subquery is always a look-up by index, whatever the planner believes of a table that has just been filled.
const has = (column: string, value: string): string =>
  `(select true from grantry.users as users where users.${column} = staged.${value})`;

const VERDICTS = `
  select * from (
    select line, case
      when (select array[users.email_key, users.username_key] && array[staged.email_key, staged.username_key]
        from grantry.users as users where users.id = staged.id) then 'known'
      when ${has('id', 'id')} then 'id'
      when id is null and (${has('email_key', 'email_key')} or (email_key is null and ${has('username_key', 'username_key')}))
        then 'known'
      when ${has('email_key', 'email_key')} or ${has('username_key', 'email_key')} then 'email'
      when ${has('username_key', 'username_key')} or ${has('email_key', 'username_key')} then 'username'
      when id = any ($4::text[]) or id collate "C" in (select id from grantry.clients)
        or id in (select id from grantry.declared_clients union all select id from grantry.former_clients) then 'client'
      when ${selectIsFormerUserId('staged.id', 'coalesce(email_key, username_key)')} then 'deleted'
      end as verdict
    from grantry.staged_users as staged where ${IN_BATCH} offset 0) as judged
  where verdict is not null`;

// After the check, the only rows that conflict are those of users who exist already.
const STORE = `
  with batch as (select * from grantry.staged_users where ${IN_BATCH}),
  stored as (
    insert into grantry.users (id, password_imported, ${COLUMNS})
    select coalesce(id, gen_random_uuid()::text), password_hash is not null, ${COLUMNS} from batch on conflict do nothing)
  select count(*)::int from batch`;
