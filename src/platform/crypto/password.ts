import argon2 from 'argon2';
import { queueHash } from './hash-queue.js';

// OWASP's minimum for argon2id.
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };

// This hash is well formed and costs as much to check as a real one, but no known password matches it.
const DECOY = `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$${'A'.repeat(22)}$${'A'.repeat(43)}`;

/** Keyboards compose accents differently, so passwords are normalized (NIST SP 800-63B). */
export function hashPassword(password: string): Promise<string> {
  return hashAsTyped(password.normalize('NFKC'));
}

/** Hashes without normalizing, for a secret that a program sends. */
export function hashAsTyped(secret: string): Promise<string> {
  return queueHash(() => argon2.hash(secret, { type: argon2.argon2id, ...COST }));
}

/** Takes as long without a hash as with one, so that timing does not tell which accounts exist. */
export async function verifyPassword(hash: string | null | undefined, password: string): Promise<boolean> {
  const matches = await queueHash(() => argon2.verify(hash ?? DECOY, password.normalize('NFKC')));
  return matches && typeof hash === 'string';
}
