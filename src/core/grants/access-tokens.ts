// Issuing an access token writes no row. Its status is its signature plus one query.

import { decodeProtectedHeader, errors, type JWTPayload, type JWTVerifyGetKey } from 'jose';
import { frozenCopy } from '../../guard/adapter.js';
import type { AuthorizationDetail } from '../../guard/authorization-details.js';
import type { Binding } from '../../guard/binding.js';
import { createJwtVerifier } from '../../guard/jwt-verifier.js';
import { decryptToken, isEncrypted } from '../../guard/token-encryption.js';
import { createVerifiedTokenCache } from '../../guard/verification.js';
import { gatheredSelect } from '../../platform/database/batch.js';
import type { Changes } from '../../platform/database/changes.js';
import type { Queryable } from '../../platform/database/database.js';
import type { RecordStatement } from '../audit/transaction.js';
import type { Clients } from '../clients/clients.js';
import type { SigningKeys } from '../keys/signing-keys.js';
import { SIGNING_ALGS } from '../keys/store.js';
import type { Resources } from '../resources/resources.js';
import { issuerOf, type Settings } from '../settings/schema.js';
import { type Grant, type GrantRow, type Grants, selectGrant, versionedId, withoutVersion } from './grants.js';
import { wasSignedHere } from './signed-tokens.js';

export interface AccessTokenClaims extends JWTPayload {
  jti: string;
  sub: string;
  aud: string;
  exp: number;
  client_id: string;
  scope?: string;
  /** Absent from a token that a client got for itself. */
  grant_id?: string;
  org_id?: string;
  authorization_details?: AuthorizationDetail[];
  binding?: Binding;
  auth_time?: number;
  amr?: string[];
  cnf?: { jkt: string };
  act?: object;
  /** The tokens that this one was exchanged from, oldest first. Revoking any of them revokes this one. */
  exchanged_from?: { jti: string; client_id: string }[];
}

export interface LiveAccessToken {
  claims: AccessTokenClaims;
  grant?: Grant;
}

export interface AccessTokens {
  /** A token that is ours, in date and not revoked, with its grant, client and user alive. Or else, why it is not. */
  find(token: string): Promise<LiveAccessToken | string>;
  /** Revokes the token, if it is this client's, and returns whose it is. Or else, why it is nobody's. */
  revoke(token: string, clientId: string): Promise<{ owner: string } | string>;
}

interface Deps {
  database: Queryable;
  changes: Changes;
  settings: Settings;
  recordStatement: RecordStatement;
  resources: Resources;
  keys: SigningKeys;
  clients: Clients;
  grants: Grants;
}

/** Fewer than a guard keeps, since here a query for the token's status follows anyway. */
const MAX_CACHED_TOKENS = 1000;

export function createAccessTokens(deps: Deps): AccessTokens {
  const { settings, database, changes, recordStatement, keys, clients, resources, grants } = deps;
  const issuer = issuerOf(settings);

  /** The header of an encrypted token names its resource. */
  const keysFor = (token: string): readonly Uint8Array[] => {
    try {
      return resources.find(String(decodeProtectedHeader(token).aud))?.encryptionKeys ?? [];
    } catch {
      return [];
    }
  };

  /** A key that replaces a withdrawn one signs at once, perhaps before this instance has heard of it. */
  const verificationKey: JWTVerifyGetKey = async (header, token) => {
    if (!keys().stored.some(({ publicJwk }) => publicJwk.kid === header.kid)) await changes.confirm('keys');
    return keys().verificationKey(header, token);
  };

  // The type keeps an ID token, which the same keys sign, from passing as an access token (RFC 9068 §4).
  const checks = { issuer, typ: 'at+jwt', algorithms: [...SIGNING_ALGS] };
  const verifyJwt = createJwtVerifier<AccessTokenClaims>(verificationKey, checks);
  const verified = createVerifiedTokenCache<AccessTokenClaims>(0, MAX_CACHED_TOKENS);

  async function verify(given: string): Promise<AccessTokenClaims | string> {
    const keySet = keys();
    const known = verified.find(given, keySet);
    if (known) return known.claims;
    const token = isEncrypted(given) ? await decryptToken(given, keysFor(given)) : given;
    if (!token) return 'the token is encrypted with a key that no resource has';
    try {
      const { claims } = await verifyJwt(token, keySet, wasSignedHere(keySet, token));
      verified.add(given, keySet, { claims: frozenCopy(claims) });
      return claims;
    } catch (error) {
      if (error instanceof errors.JOSEError) return faultOf(error);
      throw error;
    }
  }

  const readStatus = gatheredSelect<{ isRevoked: boolean; grant: GrantRow | null }>(
    database,
    `select ${selectGrant('$2')} as "grant",
       exists (select from grantry.revocations where type = 'token' and id = any ($1)) as "isRevoked"`,
    ['text[]', 'text'],
  );

  return {
    async find(token): Promise<LiveAccessToken | string> {
      const claims = await verify(token);
      if (typeof claims === 'string') return claims;
      const client = await clients.find(claims.client_id);
      const earlier = claims.exchanged_from ?? [];
      const earlierClients = await Promise.all(earlier.map(({ client_id }) => clients.find(client_id)));
      if (!client || earlierClients.includes(undefined)) return "the token's client is disabled or gone";
      if ([claims, ...earlier].some(({ client_id }) => Number(claims.iat) < Number(clients.takenOverAt()[client_id])))
        return 'the token is that of an earlier app with this client_id';

      const ids = [claims, ...earlier].map(({ jti }) => jti);
      const [status] = await readStatus(ids, claims.grant_id && withoutVersion(claims.grant_id));
      if (!status || status.isRevoked || (claims.grant_id && !status.grant)) return 'the token has been revoked';
      if (!claims.grant_id) return { claims };
      const grant = await grants.ifAlive(status.grant);
      if (!grant) return "the token's grant no longer holds";
      if (versionedId(grant) !== claims.grant_id)
        return 'the user has lost a role or a membership since the token was issued';
      // An exchanged token belongs to a different client than its grant does.
      if (client.id !== grant.client.id && (await grants.refusalBy(client, grant)))
        return "the token's client no longer admits the user";
      return { claims, grant: { ...grant, client } };
    },

    async revoke(token, clientId): ReturnType<AccessTokens['revoke']> {
      const claims = await verify(token);
      if (typeof claims === 'string') return claims;
      const { jti, aud, exp, grant_id, exchanged_from, client_id: owner } = claims;
      if (owner !== clientId) return { owner };
      // A user's token takes its grant along, as RFC 7009 §2.1 allows: the client has said that it is done.
      if (grant_id && !exchanged_from) return grants.revoke(withoutVersion(grant_id)).then(() => ({ owner }));
      // What was exchanged for a user's token can be at any resource.
      const audiences = grant_id ? resources.all.map(({ id }) => id) : [aud];
      const sql = `insert into grantry.revocations (type, id, resources, expires_at) values ('token', $1, $2, to_timestamp($3))
        on conflict do nothing returning 1`;
      await recordStatement(
        'token.revoked',
        { reason: 'client', clientId, organizationId: claims.org_id },
        { sql, values: [jti, audiences, exp] },
      );
      return { owner };
    },
  };
}

function faultOf(error: errors.JOSEError): string {
  if (error instanceof errors.JWTExpired)
    return `the token expired at ${new Date(Number(error.payload.exp) * 1000).toISOString()}`;
  if (!(error instanceof errors.JWTClaimValidationFailed)) return 'the token is not a JWT that this server signed';
  return error.claim === 'typ'
    ? 'the token is an ID token, not an access token'
    : `the token's ${error.claim} is not this server's`;
}
