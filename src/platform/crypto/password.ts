import argon2 from 'argon2';
import { inTurn } from './hash-queue.js';

// OWASP's minimum for argon2id.
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };

// Well formed and as costly as a real hash, but the hash of no known password.
const DECOY = `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$${'A'.repeat(22)}$${'A'.repeat(43)}`;

/** Keyboards compose accents differently, so passwords are normalized (NIST SP 800-63B). */
export function hashPassword(password: string): Promise<string> {
  return hashAsTyped(password.normalize('NFKC'));
}

/** For a secret that a program sends. */
export function hashAsTyped(secret: string): Promise<string> {
  return inTurn(() => argon2.hash(secret, { type: argon2.argon2id, ...COST }));
}

/** Takes as long without a hash as with one, so that timing does not tell which accounts exist. */
export async function verifyPassword(hash: string | null | undefined, password: string): Promise<boolean> {
  const matches = await inTurn(() => argon2.verify(hash ?? DECOY, password.normalize('NFKC')));
  return matches && typeof hash === 'string';
}
