// Signs access tokens and ID tokens, whichever way they were asked for.

import { createPrivateKey, type KeyObject, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { CompactEncrypt, type JWK, type JWTPayload } from 'jose';
import { TOKEN_ENCRYPTION } from '../../guard/token-encryption.js';
import type { KeySet } from '../keys/signing-keys.js';
import type { Resource } from '../resources/resources.js';
import { noteSigned } from './signed-tokens.js';

const privateKeys = new WeakMap<JWK, KeyObject>();

const signInPool = promisify(sign);

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString('base64url');

function privateKeyOf(jwk: JWK): KeyObject {
  const known = privateKeys.get(jwk);
  if (known) return known;
  const key = createPrivateKey({ key: { ...jwk }, format: 'jwk' });
  privateKeys.set(jwk, key);
  return key;
}

export async function signJwt({ signing }: KeySet, alg: string, claims: JWTPayload, typ?: string): Promise<string> {
  const jwk = signing.find((each) => each.alg === alg);
  if (!jwk) throw new Error(`There is no signing key for ${alg}.`);
  const key = privateKeyOf(jwk);
  const header = { alg, typ, kid: jwk.kid };
  // jose would sign through Web Crypto, on the thread pool. Only RSA is slow enough to be worth the trip there.
  const input = `${encode(header)}.${encode(claims)}`;
  const signature =
    alg === 'RS256'
      ? await signInPool('sha256', Buffer.from(input), key)
      : sign(alg === 'ES256' ? 'sha256' : null, Buffer.from(input), { key, dsaEncoding: 'ieee-p1363' });
  return `${input}.${signature.toString('base64url')}`;
}

/** A JWT access token (RFC 9068). It is also encrypted if its audience has a key for that. */
export async function signAccessToken(keys: KeySet, audience: Resource, claims: JWTPayload): Promise<string> {
  const signed = await signJwt(keys, audience.signingAlg, claims, 'at+jwt');
  noteSigned(keys, signed);
  const [key] = audience.encryptionKeys;
  if (!key) return signed;
  const header = { ...TOKEN_ENCRYPTION, iss: claims.iss, aud: audience.id, cty: 'at+jwt' };
  return new CompactEncrypt(Buffer.from(signed)).setProtectedHeader(header).encrypt(key);
}
