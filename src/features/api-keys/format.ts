// A key is `<prefix>_<identifier><secret>_<checksum>`, as in kynx/api-key-generator, whose version 1 has one more
// underscore before the secret. Underscores can occur in every part, so a key is parsed by lengths and never split.

import { randomInt } from 'node:crypto';
import { hasValidChecksum, withChecksum } from '../../guard/api-key.js';
import type { KeyFormat } from './settings.js';

export interface KeyParts {
  identifier: string;
  secret: string;
}

export function generateKey(format: KeyFormat): KeyParts & { key: string } {
  const { prefix, identifierLength, secretLength, alphabet } = format;
  const random = (length: number): string =>
    Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join('');
  const [identifier, secret] = [random(identifierLength), random(secretLength)];
  return { identifier, secret, key: withChecksum(`${prefix}_${identifier}${secret}`) };
}

/** Returns each way to parse the key, in the order of the formats. Keys carry no version, so several can fit. */
export function parseKey(key: string, formats: readonly KeyFormat[]): KeyParts[] {
  if (!hasValidChecksum(key)) return [];
  return formats.flatMap(({ prefix, identifierLength, secretLength, alphabet, version }) => {
    const body = key.slice(prefix.length + 1, -9);
    const [identifier, secret] = [body.slice(0, identifierLength), body.slice(-secretLength)];
    const fits = key.startsWith(`${prefix}_`) && body === [identifier, secret].join(version === 1 ? '_' : '');
    const isInAlphabet = [...identifier, ...secret].every((character) => alphabet.includes(character));
    return fits && secret.length === secretLength && isInAlphabet ? [{ identifier, secret }] : [];
  });
}
