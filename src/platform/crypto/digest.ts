import { hash, timingSafeEqual } from 'node:crypto';

/** How a random value is stored. Not for anything that a person chose: that can be guessed from a fast hash. */
export function digest(value: string): string {
  return hash('sha256', value, 'base64url');
}

export function equalInConstantTime(a: string, b: string): boolean {
  return equalDigests(digest(a), digest(b));
}

/** For values whose length is no secret. */
export function equalDigests(a: string, b: string): boolean {
  const [first, second] = [Buffer.from(a), Buffer.from(b)];
  return first.length === second.length && timingSafeEqual(first, second);
}
