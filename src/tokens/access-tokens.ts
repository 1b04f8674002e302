// Issuing an access token writes no row. Its status is its signature plus one query.

import { decodeProtectedHeader, errors, type JWTPayload, jwtVerify } from 'jose';
import type { EventBus } from '../audit/events.js';
import type { Binding } from '../caller/binding.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import { issuerOf, type Settings } from '../config/schema.js';
import { decryptToken, isEncrypted } from '../crypto/token-encryption.js';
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
  binding?: Binding;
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
  settings: Settings;
  events: EventBus;
  resources: Resources;
  keys: SigningKeys;
  clients: Clients;
  grants: Grants;
}

export function createAccessTokens({
  settings,
  database,
  events,
  keys,
  clients,
  resources,
  grants,
}: Needs): AccessTokens {
  const issuer = issuerOf(settings);

  /** The header of an encrypted token names its resource. */
  const keysFor = (token: string): readonly Uint8Array[] => {
    try {
      return resources.find(String(decodeProtectedHeader(token).aud))?.encryptionKeys ?? [];
    } catch {
      return [];
    }
  };

  async function verify(given: string): Promise<AccessTokenClaims | undefined> {
    const token = isEncrypted(given) ? await decryptToken(given, keysFor(given)) : given;
    if (!token) return undefined;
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
         where not exists (select from grantry.revocations where type = 'token' and id = $1)`,
        [claims.jti, claims.grant_id],
      );
      const grant = await grants.ifAlive(status?.grant);
      return status && (grant || !claims.grant_id) ? { claims, grant } : undefined;
    },

    async revoke(token, clientId): Promise<void> {
      const claims = await verify(token);
      if (claims?.client_id !== clientId) return;
      const { jti, aud, exp, grant_id } = claims;
      // A user's token takes its grant along, as RFC 7009 §2.1 allows: the client has said that it is done.
      if (grant_id) return grants.revoke(grant_id);
      const added = await database.query(
        `insert into grantry.revocations (type, id, resources, expires_at) values ('token', $1, $2, to_timestamp($3))
         on conflict do nothing returning 1`,
        [jti, [aud], exp],
      );
      if (added.length > 0) events.emit('token.revoked', { reason: 'client', clientId });
    },
  };
}
