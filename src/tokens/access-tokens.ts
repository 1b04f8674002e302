// Issuing an access token writes no row. Its status is its signature plus one query.
import { errors, type JWTPayload, jwtVerify } from 'jose';
import type { Clients } from '../clients/clients.js';
import type { Queryable } from '../db/database.js';
import { type Grant, type GrantRow, type Grants, selectGrant } from './grants.js';
import { SIGNING_ALGS, type SigningKeys } from './signing-keys.js';

export interface AccessTokenClaims extends JWTPayload {
  jti: string;
  sub: string;
  aud: string;
  exp: number;
  client_id: string;
  scope?: string;
  /** Absent from a token that a client got for itself. */
  grant_id?: string;
}

export interface LiveAccessToken {
  claims: AccessTokenClaims;
  grant?: Grant;
}

export interface AccessTokens {
  /** Undefined unless the token is ours, in date and not revoked, with its grant, client and user alive. */
  find(token: string): Promise<LiveAccessToken | undefined>;
  /** Does nothing, and says nothing, unless the token is this client's. */
  revoke(token: string, clientId: string): Promise<void>;
}

interface Needs {
  database: Queryable;
  issuer: string;
  keys: SigningKeys;
  clients: Clients;
  grants: Grants;
}

export function createAccessTokens({ database, issuer, keys, clients, grants }: Needs): AccessTokens {
  async function verify(token: string): Promise<AccessTokenClaims | undefined> {
    try {
      // The type keeps an ID token, which the same keys sign, from passing as an access token (RFC 9068 §4).
      const options = { issuer, typ: 'at+jwt', algorithms: [...SIGNING_ALGS] };
      return (await jwtVerify<AccessTokenClaims>(token, keys.verificationKey, options)).payload;
    } catch (error) {
      if (error instanceof errors.JOSEError) return undefined;
      throw error;
    }
  }

  return {
    async find(token): Promise<LiveAccessToken | undefined> {
      const claims = await verify(token);
      if (!claims || !(await clients.find(claims.client_id))) return undefined;
      const [status] = await database.query<{ grant: GrantRow | null }>(
        `select ${selectGrant('$2')} as "grant"
         where not exists (select from grantry.revoked_access_tokens where jti = $1)`,
        [claims.jti, claims.grant_id],
      );
      const grant = await grants.ifAlive(status?.grant);
      return status && (grant || !claims.grant_id) ? { claims, grant } : undefined;
    },

    async revoke(token, clientId): Promise<void> {
      const claims = await verify(token);
      if (claims?.client_id !== clientId) return;
      const { jti, exp, grant_id } = claims;
      // A user's token takes its grant along, as RFC 7009 §2.1 allows: the client has said that it is done.
      if (grant_id) return grants.revoke(grant_id);
      await database.query(
        'insert into grantry.revoked_access_tokens (jti, expires_at) values ($1, to_timestamp($2)) on conflict do nothing',
        [jti, exp],
      );
    },
  };
}
