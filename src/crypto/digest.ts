import { createHash, timingSafeEqual } from 'node:crypto';

/** How a random value is stored. Not for anything that a person chose: that can be guessed from a fast hash. */
export function digest(value: string): string {
  return createHash('sha256').update(value).digest('base64url');
}

export function equalInConstantTime(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(digest(a)), Buffer.from(digest(b)));
}
