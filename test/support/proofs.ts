import { createHash, randomUUID } from 'node:crypto';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT } from 'jose';

const now = () => Math.floor(Date.now() / 1000);

/** A client's key, for assertions and DPoP proofs that a library would refuse to make. */
export async function clientKey(alg = 'ES256', kid = randomUUID()) {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const jwk = await exportJWK(publicKey);
  const sign = (claims, header) =>
    new SignJWT({ jti: randomUUID(), iat: now(), ...claims }).setProtectedHeader({ alg, ...header }).sign(privateKey);
  return {
    privateKey,
    jwks: { keys: [{ ...jwk, kid }] },
    thumbprint: await calculateJwkThumbprint(jwk),
    assertion: async (iss, aud, claims) => ({
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await sign({ iss, sub: iss, aud, exp: now() + 60, ...claims }, { kid }),
    }),
    dpop: async (htu, { token, ...claims } = {}) => ({
      dpop: await sign(
        { htm: 'POST', htu, ath: token && createHash('sha256').update(token).digest('base64url'), ...claims },
        { typ: 'dpop+jwt', jwk },
      ),
    }),
  };
}
