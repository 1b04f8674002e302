import { randomBytes } from 'node:crypto';

/** 256 random bits as 43 URL-safe characters. */
export function randomToken(): string {
  return randomBytes(32).toString('base64url');
}

const POOL_BYTES = 4096;
let pool = Buffer.alloc(0);
let taken = 0;

/** Makes an id that is not a secret. Bytes are drawn in bulk, because each call of randomBytes is slow. */
export function randomId(bytes: number, encoding: 'hex' | 'base64url'): string {
  if (taken + bytes > pool.length) [pool, taken] = [randomBytes(POOL_BYTES), 0];
  taken += bytes;
  return pool.toString(encoding, taken - bytes, taken);
}

export function isRandomToken(value: unknown): value is string & { length: 43 } {
  return typeof value === 'string' && /^[\w-]{43}$/.test(value);
}
