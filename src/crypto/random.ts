import { randomBytes } from 'node:crypto';

/** 256 random bits as 43 URL-safe characters. */
export function randomToken(): string {
  return randomBytes(32).toString('base64url');
}

export function isRandomToken(value: unknown): value is string & { length: 43 } {
  return typeof value === 'string' && /^[\w-]{43}$/.test(value);
}
