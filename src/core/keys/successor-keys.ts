// A refresh token's successor is an HMAC of that token and a salt, with a key that is derived from the server's secret.
// A client that got 503 may retry weeks later, when that secret has been dropped. So each key that has made successors
// is kept, sealed with the current secret. A former key only finds a stored successor again, and never makes a new one.

import { hmac } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';

const PURPOSE = 'successor';

async function readKeptKeys(on: Queryable, keyring: Keyring): Promise<string[]> {
  const [row] = await on.query<{ sealed: string }>('select sealed from grantry.successor_keys');
  return (row && (await keyring.open<string[]>(PURPOSE, row.sealed))) ?? [];
}

/** Adds the current key and seals the list again. Call it in the transaction that seals the signing keys again. */
export async function keepSuccessorKey(transaction: Queryable, keyring: Keyring): Promise<void> {
  const [kept, listed] = [await readKeptKeys(transaction, keyring), keyring.exportKeys(PURPOSE)];
  // Without a list, any of the secrets may have made successors. With one, only the first is added, because a later
  // one may be the next secret, whose key must not be sealed with a secret that has leaked.
  const keys = new Set(kept.length > 0 ? [...kept, ...listed.slice(0, 1)] : listed);
  await transaction.query(
    'insert into grantry.successor_keys (sealed) values ($1) on conflict (only_row) do update set sealed = $1',
    [await keyring.seal(PURPOSE, [...keys])],
  );
}

export function deriveSuccessor(keyring: Keyring, token: string, salt: string): string {
  return keyring.sign(PURPOSE, `${token} ${salt}`);
}

/** What any instance, with any secret so far, may have derived. At most one of them is stored. */
export async function possibleSuccessors(
  on: Queryable,
  keyring: Keyring,
  token: string,
  salt: string,
): Promise<string[]> {
  const text = `${token} ${salt}`;
  const kept = await readKeptKeys(on, keyring);
  return [...keyring.signatures(PURPOSE, text), ...kept.map((key) => hmac(Buffer.from(key, 'base64url'), text))];
}
