import { compactDecrypt, errors } from 'jose';

export const TOKEN_ENCRYPTION = { alg: 'dir', enc: 'A256GCM' } as const;

/** Reads a key of 32 bytes, written in hex or base64. */
export function toEncryptionKey(given: string): Uint8Array {
  // A key that was read from a file ends in a line break.
  const text = String(given).trim();
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64');
  throw new TypeError('An encryption key is 32 bytes in base64 or hex. Make one with: openssl rand -base64 32');
}

export function isEncrypted(token: string): boolean {
  return token.split('.').length === 5;
}

/** Returns the signed token inside, or undefined if none of the keys decrypts it. */
export async function decryptToken(token: string, keys: readonly Uint8Array[]): Promise<string | undefined> {
  const only = { keyManagementAlgorithms: [TOKEN_ENCRYPTION.alg], contentEncryptionAlgorithms: [TOKEN_ENCRYPTION.enc] };
  for (const key of keys) {
    try {
      return Buffer.from((await compactDecrypt(token, key, only)).plaintext).toString();
    } catch (error) {
      if (!(error instanceof errors.JOSEError)) throw error;
    }
  }
  return undefined;
}
