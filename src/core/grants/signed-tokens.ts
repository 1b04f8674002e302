// Verifying a signature takes several times as long as making it, and a token often comes back soon, to be introspected
// or for userinfo. So an instance remembers the digests of the access tokens that it has signed last, and does not
// verify those. They are in one buffer of 2 MB, where a new digest replaces the one that begins with the same two bytes.

import { hash } from 'node:crypto';
import type { KeySet } from '../keys/signing-keys.js';

const DIGEST_BYTES = 32;

/** Any change of the keys makes a new set, so a token is forgotten when its key is withdrawn. */
const digestsBy = new WeakMap<KeySet, Buffer>();

function placeOf(token: string): { digest: string; start: number } {
  const digest = hash('sha256', token, 'binary');
  return { digest, start: (digest.charCodeAt(0) * 256 + digest.charCodeAt(1)) * DIGEST_BYTES };
}

export function noteSigned(keys: KeySet, token: string): void {
  const digests = digestsBy.get(keys) ?? Buffer.alloc(256 * 256 * DIGEST_BYTES);
  digestsBy.set(keys, digests);
  const { digest, start } = placeOf(token);
  digests.write(digest, start, 'binary');
}

/** False proves nothing: another instance may have signed the token. */
export function wasSignedHere(keys: KeySet, token: string): boolean {
  const { digest, start } = placeOf(token);
  return digestsBy.get(keys)?.toString('binary', start, start + DIGEST_BYTES) === digest;
}
