import { crc32 } from 'node:zlib';
import bcrypt from 'bcryptjs';

export const EXAMPLE = 'myco_sandbox_Ez2FJvSAeRbLmLXYTyIzi8zSqxky6IXJ0VKxpqC8_69e51b54';
export const EXAMPLE_PARTS = { identifier: 'Ez2FJvSA', secret: 'eRbLmLXYTyIzi8zSqxky6IXJ0VKxpqC8' };

export const sealed = (text) => `${text}_${crc32(`${text}_`).toString(16).padStart(8, '0')}`;

/** PHP's password_hash differs from bcryptjs only in the prefix. */
export const phpHash = (secret) => bcrypt.hashSync(secret, 4).replace('$2b$', '$2y$');

/** The key with one character of its secret changed, and its old checksum. */
export const mistyped = (key) => `${key.slice(0, -10)}${key.at(-10) === 'a' ? 'b' : 'a'}${key.slice(-9)}`;

export const withWrongSecret = (key) => sealed(mistyped(key).slice(0, -9));
