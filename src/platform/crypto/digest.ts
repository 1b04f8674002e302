import { createHmac, hash, timingSafeEqual } from 'node:crypto';

/** SHA-256, for storing a random value. Never use it for one that a person chose, which could be guessed from it. */
export function digest(value: string): string {
  return hash('sha256', value, 'base64url');
}

export function equalInConstantTime(a: string, b: string): boolean {
  return equalDigests(digest(a), digest(b));
}

/** Compares in constant time, but reveals whether the lengths differ. */
export function equalDigests(a: string, b: string): boolean {
  const [first, second] = [Buffer.from(a), Buffer.from(b)];
  return first.length === second.length && timingSafeEqual(first, second);
}

export function hmac(key: Uint8Array, data: string | Uint8Array): string {
  return createHmac('sha256', key).update(data).digest('base64url');
}
