import { randomUUID } from 'node:crypto';
import type { User } from '../../core/users/user.js';
import type { Queryable } from '../../platform/database/database.js';
import type { AccountDeps } from '../account/index.js';
import type { UpstreamCallback } from './attempts.js';

export const labelOf = ({ verifiedEmail, name, sub }: UpstreamCallback): string => verifiedEmail ?? name ?? sub;

export async function ownerOf(
  { database, users }: AccountDeps,
  issuer: string,
  sub: string,
): Promise<User | undefined> {
  const [row] = await database.query<{ id: string; subject: string }>(
    'select id, subject from grantry.upstream_identities where issuer = $1 and upstream_subject = $2',
    [issuer, sub],
  );
  const user = row && (await users.find(row.subject));
  // Another user source deletes its users without a word. Their identity must not stay taken for ever.
  if (row && !user) await database.query('delete from grantry.upstream_identities where id = $1', [row.id]);
  return user;
}

/** False if the identity has an owner already. */
export async function addIdentity(
  on: Queryable,
  issuer: string,
  arrival: UpstreamCallback,
  subject: string,
): Promise<boolean> {
  const added = await on.query(
    `insert into grantry.upstream_identities (id, issuer, upstream_subject, subject, label)
     values ($1, $2, $3, $4, $5) on conflict do nothing returning 1`,
    [randomUUID(), issuer, arrival.sub, subject, labelOf(arrival)],
  );
  return added.length > 0;
}

/** Only while the user has as many as were `counted`, so that two requests cannot each remove one of the last two. */
export async function removeIdentity(on: Queryable, subject: string, id: string, counted: number): Promise<boolean> {
  const removed = await on.query(
    `with mine as (select from grantry.upstream_identities where subject = $1 order by id for update)
     delete from grantry.upstream_identities
     where subject = $1 and id = $2 and (select count(*) from mine) >= $3 returning 1`,
    [subject, id, counted],
  );
  return removed.length > 0;
}
