import { createDecipheriv, hkdfSync, subtle } from 'node:crypto';
import { CompactEncrypt, type CryptoKey } from 'jose';
import { equalInConstantTime, hmac } from './digest.js';

/**
 * Everything that is done with the server's secret. The first secret seals and signs, and every one opens and verifies,
 * which lets the secret rotate. Each purpose has keys of its own, so a value made for one is worthless for another.
 */
export interface Keyring {
  seal(purpose: string, value: unknown): Promise<string>;
  /** Returns undefined if none of the secrets sealed it. */
  open<Value>(purpose: string, sealed: string): Promise<Value | undefined>;
  sign(purpose: string, text: string): string;
  /** Returns one signature for each of the secrets. */
  signatures(purpose: string, text: string): string[];
  verify(purpose: string, text: string, signature: string): boolean;
  /** Returns the keys of `signatures` in base64url, for a caller that must keep them past a change of the secret. */
  exportKeys(purpose: string): string[];
}

export function createKeyring(secrets: readonly [string, ...string[]]): Keyring {
  const derived = new Map<string, [Uint8Array, ...Uint8Array[]]>();

  function keysFor(label: string): [Uint8Array, ...Uint8Array[]] {
    const derive = (secret: string): Uint8Array => new Uint8Array(hkdfSync('sha256', secret, 'grantry', label, 32));
    const keys = derived.get(label) ?? [derive(secrets[0]), ...secrets.slice(1).map(derive)];
    derived.set(label, keys);
    return keys;
  }

  // Imported keys are cached, because jose would import the bytes again for each value.
  const imported = new WeakMap<Uint8Array, Promise<CryptoKey>>();
  function aesKey(key: Uint8Array): Promise<CryptoKey> {
    const known = imported.get(key) ?? subtle.importKey('raw', key, 'AES-GCM', false, ['encrypt', 'decrypt']);
    imported.set(key, known);
    return known;
  }

  const signatures = (purpose: string, text: string): string[] =>
    keysFor(`sign ${purpose}`).map((key) => hmac(key, text));

  return {
    seal: async (purpose, value) =>
      new CompactEncrypt(Buffer.from(JSON.stringify(value)))
        .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
        .encrypt(await aesKey(keysFor(`seal ${purpose}`)[0])),

    async open<Value>(purpose: string, sealed: string): Promise<Value | undefined> {
      for (const key of keysFor(`seal ${purpose}`)) {
        const json = decrypt(sealed, key);
        if (json !== undefined) return JSON.parse(json);
      }
      return undefined;
    },

    sign: (purpose, text) => hmac(keysFor(`sign ${purpose}`)[0], text),

    signatures,

    verify: (purpose, text, signature) =>
      signatures(purpose, text).some((each) => equalInConstantTime(each, signature)),

    exportKeys: (purpose) => keysFor(`sign ${purpose}`).map((key) => Buffer.from(key).toString('base64url')),
  };
}

/** The parts of what `seal` makes: a JWE with no encrypted key, an IV of 96 bits and a tag of 128 (RFC 7518 §5.3). */
const SEALED = /^([\w-]+)\.\.([\w-]{16})\.([\w-]*)\.([\w-]{22})$/;

/** Every page opens a session. jose would do so on the thread pool, and the trip there costs most of the time. */
function decrypt(sealed: string, key: Uint8Array): string | undefined {
  const [, header, iv = '', ciphertext = '', tag = ''] = SEALED.exec(sealed) ?? [];
  if (!header) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, Buffer.from(iv, 'base64url'), { authTagLength: 16 });
  decipher.setAAD(Buffer.from(header)).setAuthTag(Buffer.from(tag, 'base64url'));
  const plaintext = decipher.update(ciphertext, 'base64url');
  try {
    decipher.final();
    return plaintext.toString();
  } catch {
    return undefined;
  }
}
