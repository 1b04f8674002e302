import {
  calculateJwkThumbprint,
  createLocalJWKSet,
  exportJWK,
  generateKeyPair,
  type JWK,
  type JWTVerifyGetKey,
} from 'jose';
import { SetupError } from '../config/setup-error.js';
import type { Keyring } from '../crypto/keyring.js';
import { type Database, lockForSetup, type Queryable } from '../db/database.js';

export const SIGNING_ALGS = ['RS256', 'ES256', 'EdDSA'] as const;

export interface SigningKeys {
  privateJwks: JWK[];
  verificationKey: JWTVerifyGetKey;
}

interface KeyRow {
  kid: string;
  alg: string;
  public_jwk: JWK;
  sealed_private_jwk: string;
}

/** Opens the stored keys, and makes one for each algorithm that has none. */
export function loadSigningKeys(database: Database, keyring: Keyring): Promise<SigningKeys> {
  return database.transaction(async (transaction) => {
    await lockForSetup(transaction);
    const rows = await transaction.query<KeyRow>('select * from grantry.signing_keys order by created_at desc, kid');
    const pairs = [];
    for (const row of rows)
      pairs.push({ publicJwk: row.public_jwk, privateJwk: await openKey(transaction, keyring, row) });
    for (const alg of SIGNING_ALGS.filter((name) => !rows.some((row) => row.alg === name))) {
      pairs.push(await createKey(transaction, keyring, alg));
    }
    return {
      privateJwks: pairs.map(({ privateJwk }) => privateJwk),
      verificationKey: createLocalJWKSet({ keys: pairs.map(({ publicJwk }) => publicJwk) }),
    };
  });
}

async function openKey(database: Queryable, keyring: Keyring, row: KeyRow): Promise<JWK> {
  const jwk = await keyring.open<JWK>('signing key', row.sealed_private_jwk);
  if (!jwk) {
    throw new SetupError(
      'The secret does not open the signing keys in this database. Set GRANTRY_SECRET to the secret that it was first started with. To change the secret, list both: GRANTRY_SECRET=new,old',
    );
  }
  // Sealed again with the first secret, so that an older one can be dropped after this start.
  await database.query('update grantry.signing_keys set sealed_private_jwk = $2 where kid = $1', [
    row.kid,
    await keyring.seal('signing key', jwk),
  ]);
  return jwk;
}

async function createKey(
  database: Queryable,
  keyring: Keyring,
  alg: string,
): Promise<{ publicJwk: JWK; privateJwk: JWK }> {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const labels = { kid: await calculateJwkThumbprint(publicKey), alg, use: 'sig' };
  const publicJwk = { ...(await exportJWK(publicKey)), ...labels };
  const privateJwk = { ...(await exportJWK(privateKey)), ...labels };
  await database.query(
    'insert into grantry.signing_keys (kid, alg, public_jwk, sealed_private_jwk) values ($1, $2, $3, $4)',
    [labels.kid, alg, publicJwk, await keyring.seal('signing key', privateJwk)],
  );
  return { publicJwk, privateJwk };
}
