// jose signs through WebCrypto, where the trip to the thread pool costs more than these signatures do.
import { createPrivateKey, sign } from 'node:crypto';
import type { JWK } from 'jose';
import type { KeySet } from '../../../core/keys/signing-keys.js';

type SignAccessToken = (claims: object) => string;

/** Not RS256, which is slow enough to belong on that pool. */
const DIGESTS = new Map([
  ['EdDSA', null],
  ['ES256', 'sha256'],
]);

const signers = new WeakMap<JWK, SignAccessToken>();

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString('base64url');

export function signerFor({ signing }: KeySet, alg: string): SignAccessToken | undefined {
  const [jwk, digest] = [signing.find((each) => each.alg === alg), DIGESTS.get(alg)];
  if (!jwk || digest === undefined) return undefined;
  if (!signers.has(jwk)) {
    const header = encode({ alg, typ: 'at+jwt', kid: jwk.kid });
    const key = { key: createPrivateKey({ key: { ...jwk }, format: 'jwk' }), dsaEncoding: 'ieee-p1363' } as const;
    signers.set(jwk, (claims) => {
      const signed = `${header}.${encode(claims)}`;
      return `${signed}.${sign(digest, Buffer.from(signed), key).toString('base64url')}`;
    });
  }
  return signers.get(jwk);
}
