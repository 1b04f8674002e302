// The accounts at upstream providers through which a user can sign in.
import type { LinkedAccount } from '../../core/users/lookup.js';
import type { Queryable } from '../../platform/database/database.js';
import { isoTime } from '../../platform/database/page.js';

const LINKED_ACCOUNT = `id, issuer, upstream_subject as sub, label, ${isoTime('created_at')} as "linkedAt"`;

export function listLinkedAccounts(on: Queryable, subject: string): Promise<LinkedAccount[]> {
  return on.query(
    `select ${LINKED_ACCOUNT} from grantry.upstream_identities where subject = $1 order by created_at, id`,
    [subject],
  );
}

export async function unlinkAccount(on: Queryable, subject: string, id: string): Promise<LinkedAccount | undefined> {
  const sql = `delete from grantry.upstream_identities where subject = $1 and id = $2 returning ${LINKED_ACCOUNT}`;
  return (await on.query<LinkedAccount>(sql, [subject, id]))[0];
}

/** Spares the one through which the user signed up. It was stored in one transaction with them, so it has their time. */
export function unlinkAddedAccounts(on: Queryable, subject: string): Promise<LinkedAccount[]> {
  return on.query(
    `delete from grantry.upstream_identities
     where subject = $1 and created_at is distinct from (select created_at from grantry.users where id = $1)
     returning ${LINKED_ACCOUNT}`,
    [subject],
  );
}
