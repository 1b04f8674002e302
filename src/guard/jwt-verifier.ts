// jose verifies a signature on the thread pool, and for Ed25519 the trip there costs two thirds as much again. So once
// jose has accepted a token, a later one with the very same header is verified with the same key on this thread. jose
// still decides which headers and keys are good, and checks every token's claims.

import { KeyObject, verify, type webcrypto } from 'node:crypto';
import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify, UnsecuredJWT } from 'jose';

const ED25519_JWT = /^([\w-]+)\.([\w-]+)\.([\w-]{86})$/;

interface AcceptedHeader {
  key: KeyObject;
  kid?: string;
  /** jose checks claims apart from a signature only behind a header that asks for none. */
  withoutAlgorithm: string;
}

/**
 * `keys` identifies the keys from which `select` picks at present. `isOwn` says that the caller has signed this very
 * token with one of them. Throws jose's errors.
 */
export type JwtVerifier<Claims> = (
  token: string,
  keys: object | undefined,
  isOwn?: boolean,
) => Promise<{ claims: Claims; kid?: string }>;

export function createJwtVerifier<Claims extends JWTPayload>(
  select: JWTVerifyGetKey,
  checks: JWTVerifyOptions,
): JwtVerifier<Claims> {
  const acceptedBy = new WeakMap<object, { header: string; accepted: AcceptedHeader }>();

  return async (token, keys, isOwn) => {
    const [, header, payload, signature = ''] = ED25519_JWT.exec(token) ?? [];
    const last = keys && acceptedBy.get(keys);
    if (last && last.header === header) {
      const { key, kid, withoutAlgorithm } = last.accepted;
      if (!isOwn && !verify(null, Buffer.from(`${header}.${payload}`), key, Buffer.from(signature, 'base64url')))
        throw new errors.JWSSignatureVerificationFailed();
      return { claims: UnsecuredJWT.decode<Claims>(`${withoutAlgorithm}.${payload}.`, checks).payload, kid };
    }

    const { payload: claims, protectedHeader, key } = await jwtVerify<Claims>(token, select, checks);
    const { alg, typ, kid } = protectedHeader;
    if (keys && header && alg === 'EdDSA') {
      const withoutAlgorithm = Buffer.from(JSON.stringify({ alg: 'none', typ })).toString('base64url');
      const accepted = {
        key: key instanceof KeyObject ? key : KeyObject.from(key as webcrypto.CryptoKey),
        kid,
        withoutAlgorithm,
      };
      acceptedBy.set(keys, { header, accepted });
    }
    return { claims, kid };
  };
}
