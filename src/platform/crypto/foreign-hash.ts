// Verifies password hashes from other software. That did not normalize Unicode, so the password is first tried as
// typed.

import { createHash } from 'node:crypto';
import argon2 from 'argon2';
import { equalInConstantTime } from './digest.js';
import { queueHash } from './hash-queue.js';

// Some of these run on the main thread, and take longer for a longer password.
const MAX_PASSWORD_LENGTH = 1024;
const BCRYPT_BYTES = 72;

type Verify = (hash: string, password: string) => Promise<boolean>;

const SCHEMES: [RegExp, Verify][] = [
  [
    /^\$argon2(id|i)\$(v=\d+\$)?[mtp=\d,]+\$[\w+/]+\$[\w+/]+$/,
    (hash, password): Promise<boolean> => argon2.verify(hash, password),
  ],
  [
    /^\$2[aby]\$\d\d\$[./A-Za-z\d]{53}$/,
    // The three prefixes name one algorithm, and the library knows it as $2b$.
    async (hash, password): Promise<boolean> => (await import('bcrypt')).compare(password, `$2b$${hash.slice(4)}`),
  ],
  [/^\$apr1\$[^$]{0,8}\$[./A-Za-z\d]{22}$/, verifyApr1],
  [
    /^\{SHA\}[A-Za-z\d+/]{27}=$/,
    async (hash, password): Promise<boolean> => equalInConstantTime(hash, `{SHA}${sha1(password)}`),
  ],
];

/** Says why a hash cannot be checked, without quoting it. Returns undefined for a supported hash. */
export function hashFault(hash: string): string | undefined {
  if (SCHEMES.some(([form]) => form.test(hash))) return undefined;
  const [prefix] = /^(\$[\da-zP-]{1,14}\$|\{[A-Z\d-]{1,12}\}|pbkdf2_sha\d+|scrypt)/.exec(hash) ?? [];
  const found = prefix ? `a damaged or unsupported ${prefix} hash` : 'plain text, crypt or another unsupported hash';
  return `${found}. Supported: bcrypt, argon2i, argon2id, $apr1$ and {SHA}`;
}

/** Returns false for a hash that is not supported. */
export async function verifyForeignHash(hash: string, password: string): Promise<boolean> {
  const [, verify] = SCHEMES.find(([form]) => form.test(hash)) ?? [];
  if (!verify || password.length > MAX_PASSWORD_LENGTH) return false;
  for (const spelling of spellingsOf(password)) {
    if (await queueHash(() => verify(hash, spelling))) return true;
  }
  return false;
}

/** The bytes of a password that the hash depends on. bcrypt ignores all after the first 72. */
export function checkedBytes(hash: string, password: string): Buffer {
  return Buffer.from(password).subarray(0, hash.startsWith('$2') ? BCRYPT_BYTES : undefined);
}

/** Whether a match proves the whole password. bcrypt cuts it at 72 bytes, and also accepts "a\0a" for "a". */
export function checksWhole(hash: string, password: string): boolean {
  const isWhole = (spelling: string): boolean => Buffer.byteLength(spelling) < BCRYPT_BYTES && !spelling.includes('\0');
  return !hash.startsWith('$2') || spellingsOf(password).every(isWhole);
}

/** NFKC is tried for Grantry's own hashes, which can arrive through an export and an import. */
function spellingsOf(password: string): string[] {
  return [...new Set([password, password.normalize('NFC'), password.normalize('NFKC')])];
}

async function verifyApr1(hash: string, password: string): Promise<boolean> {
  // The package's types describe an ES module, but it exports the function itself.
  const apr1 = (await import('apache-md5')).default as unknown as (password: string, salt: string) => string;
  // It takes each character for one byte.
  return equalInConstantTime(hash, apr1(Buffer.from(password).toString('latin1'), hash));
}

function sha1(password: string): string {
  return createHash('sha1').update(password).digest('base64');
}
