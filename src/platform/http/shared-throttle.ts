// Counts attempts in the database, so that limits hold across instances. An attempt is counted before it is made and
// given back if it succeeds: parallel guesses cannot slip past a count that is written later.
//
// An attempt that gets 503 here is given back once the database answers again. A statement that failed may have been
// committed all the same, so each leaves its id in the buckets that it changed.
import { randomId } from '../crypto/random.js';
import { DatabaseUnavailable, type Queryable } from '../database/database.js';
import { repeatLater } from '../database/repeat-later.js';

/** SQL that appends the id in `parameter` to a bucket's ids, and keeps only the latest. */
const withId = (ids: string, parameter: string): string =>
  `${ids}[greatest(1, cardinality(${ids}) - 30):] || ${parameter}::text`;

export interface Bucket {
  key: string;
  limit: number;
}

/**
 * Takes one attempt from every bucket, or from none. Returns the seconds to wait; 0 if the attempt may go ahead.
 * A refused attempt is not counted, so hammering on one full bucket neither fills the others nor prolongs the wait.
 */
export async function takeAttempt(database: Queryable, buckets: Bucket[], windowSeconds: number): Promise<number> {
  const keys = buckets.map(({ key }) => key);
  const id = randomId(8, 'base64url');
  const counting = database.query<{ counted: boolean; wait: number }>(
    `with bucket as (select * from unnest($1::text[], $2::int[]) as given (key, most)),
     spent as (
       select expires_at from grantry.throttles join bucket using (key) where attempts >= most and expires_at > now()),
     counted as (
       insert into grantry.throttles as old (key, attempts, expires_at, attempt_ids)
       select key, 1, now() + make_interval(secs => $3), array[$4::text] from bucket where not exists (select from spent) order by key
       on conflict (key) do update set
         attempts = case when old.expires_at > now() then old.attempts + 1 else 1 end,
         expires_at = case when old.expires_at > now() then old.expires_at else excluded.expires_at end,
         attempt_ids = case when old.expires_at > now() then ${withId('old.attempt_ids', '$4')} else excluded.attempt_ids end
       returning *),
     over as (
       select false as counted, expires_at from spent
       union all select true, expires_at from counted join bucket using (key) where attempts > most)
     select counted, ceil(extract(epoch from expires_at - now()))::int as wait from over`,
    [keys, buckets.map(({ limit }) => limit), windowSeconds, id],
  );
  const over = await counting.catch((error) => {
    if (error instanceof DatabaseUnavailable) repeatLater(database, () => giveBack(database, keys, { undoes: id }));
    throw error;
  });
  // Parallel attempts can all find room and then overfill a bucket. Those that did are refused, and undone.
  if (over.some(({ counted }) => counted)) await returnAttempt(database, keys);
  return Math.max(0, ...over.map(({ wait }) => wait));
}

/** Gives one attempt back to each bucket, and all of them to the one named by `emptied`. */
export async function returnAttempt(database: Queryable, keys: string[], emptied?: string): Promise<void> {
  const id = randomId(8, 'base64url');
  const send = (): Promise<void> => giveBack(database, keys, { id, emptied });
  await send().catch((error) => {
    if (error instanceof DatabaseUnavailable) repeatLater(database, send);
    throw error;
  });
}

/** This is safe to repeat, because it changes only the buckets that have the id `undoes`, or those that lack `id`. */
async function giveBack(
  database: Queryable,
  keys: string[],
  { undoes, id, emptied }: { undoes?: string; id?: string; emptied?: string },
): Promise<void> {
  // Rows are locked in the order that takeAttempt uses, or the two could deadlock. An empty bucket goes, or attempts
  // that are given back, as under overload, would add rows that no limit counts.
  await database.query(
    `with locked as (
       select key, (attempts <= 1 or key = $2) is true as emptied from grantry.throttles
       where key = any ($1) and ($3 = any (attempt_ids) or $4::text is not null and $4 <> all (attempt_ids))
       order by key for update),
     gone as (delete from grantry.throttles where key in (select key from locked where emptied))
     update grantry.throttles set attempts = attempts - 1,
       attempt_ids = case when $4 is null then array_remove(attempt_ids, $3) else ${withId('attempt_ids', '$4')} end
     where key in (select key from locked where not emptied)`,
    [keys, emptied ?? null, undoes ?? null, id ?? null],
  );
}
