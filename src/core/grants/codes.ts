// Authorization codes, and what they have in common with device codes and refresh tokens.
import { digest } from '../../platform/crypto/digest.js';
import { gatheredSelect } from '../../platform/database/batch.js';
import type { Queryable } from '../../platform/database/database.js';
import type { RevocationReason } from '../audit/events.js';
import { type Grant, type GrantRow, type Grants, selectGrant, tokensUntil } from './grants.js';
import { epochSeconds } from './time.js';
import type { Authentication } from './token-content.js';
import { USE_FAILED, type Use } from './uses.js';

/** What a user authorized. A code carries it, and then each refresh token in turn. */
export interface Authorization extends Authentication {
  scope: string;
  resource: string | readonly string[];
  nonce?: string;
  /** The session id for back-channel logout. */
  sid?: string;
}

/** The `payload` column of a code or refresh token. It never holds the value itself. */
export interface TokenPayload extends Authorization {
  iat: number;
  exp: number;
}

interface CodePayload extends TokenPayload {
  redirectUri: string;
  codeChallenge?: string;
  codeChallengeMethod?: 'S256';
  dpopJkt?: string;
}

/** A code or a refresh token whose grant still holds. */
export interface StoredToken<Payload> {
  payload: Payload;
  grant: Grant;
  /** It has been used, and using it again is a replay. */
  spent: boolean;
}

export function toPayload(authorization: Authorization, exp: number): TokenPayload {
  const { scope, authTime, amr, nonce, sid } = authorization;
  const resources = [authorization.resource].flat();
  const resource = resources.length === 1 ? resources.join() : resources;
  return { scope, resource, authTime, amr, nonce, sid, iat: epochSeconds(), exp };
}

export type CodeKind = 'code' | 'device_code' | 'backchannel_request';

/** The statement that uses a code up. It returns a row to exactly one caller. */
export const useCode = (kind: CodeKind, digestExpression: string, useExpression: string): string =>
  `update grantry.${kind}s set used_at = now(), used_by = ${useExpression}
   where digest = ${digestExpression} and (used_at is null or ${USE_FAILED}) returning 1`;

/** A used code counts as spent, unless the request that used it is known to have got 503. */
export async function isSpent(use: Use, kind: CodeKind, code: string): Promise<boolean> {
  return (await use.earlierOutcome(`${kind}s`, digest(code))) !== 'failed';
}

export interface Codes {
  save(code: string, grantId: string, payload: CodePayload): Promise<void>;
  find(code: string, use: Use): Promise<StoredToken<CodePayload> | undefined>;
  /** True for exactly one caller. Any other has replayed the code, which revokes what it gave (RFC 6749 §4.1.2). */
  redeem(kind: CodeKind, code: string, grant: Grant, use: Use): Promise<boolean>;
}

export function createCodes(database: Queryable, grants: Grants): Codes {
  const readCode = gatheredSelect<Omit<StoredToken<CodePayload>, 'grant'> & { grant: GrantRow | null }>(
    database,
    `select payload, used_at is not null as spent, ${selectGrant('codes.grant_id')} as "grant"
     from grantry.codes where digest = $1`,
    ['text'],
  );

  return {
    async save(code, grantId, payload): Promise<void> {
      await database.query('insert into grantry.codes (digest, grant_id, payload) values ($1, $2, $3)', [
        digest(code),
        grantId,
        payload,
      ]);
    },

    async find(code, use): Promise<StoredToken<CodePayload> | undefined> {
      const [row] = await readCode(digest(code));
      const grant = await grants.ifAlive(row?.grant);
      return row && grant && { payload: row.payload, grant, spent: row.spent && (await isSpent(use, 'code', code)) };
    },

    async redeem(kind, code, { id, client }, use): Promise<boolean> {
      // The client's lifetime may have been raised since the grant was stored.
      const won = await database.query(
        `with used as (${useCode(kind, '$1', '$2')}),
         extended as (
           update grantry.grants set tokens_until = to_timestamp($4), expires_at = greatest(expires_at, to_timestamp($4))
           from used where id = $3 and tokens_until < to_timestamp($4))
         select from used`,
        [digest(code), use.id(), id, tokensUntil(client.lifetimes, 0)],
      );
      if (won.length === 0) await grants.revokeForReuse(id, kind);
      return won.length > 0;
    },
  };
}

export type TokenKind = CodeKind | 'refresh_token';

/** What became of a code or token. Only a refusal asks, so that it can say what happened and when. */
export interface History {
  clientId: string;
  usedAt: Date | null;
  /** For a used refresh token, whose family forgets the exact time after a few more rotations. */
  usedBefore?: Date | null;
  expiresAt: Date;
  revokedAt: Date | null;
  revokedFor: RevocationReason | null;
}

export type ReadHistory = (kind: CodeKind, value: string) => Promise<History | undefined>;

const OWN_COLUMNS: Record<CodeKind, string> = {
  code: `grants.client_id as "clientId", to_timestamp((payload->>'exp')::float8) as "expiresAt"`,
  device_code: 'token.client_id as "clientId", token.expires_at as "expiresAt"',
  backchannel_request: 'token.client_id as "clientId", token.expires_at as "expiresAt"',
};

export function historyReader(database: Queryable): ReadHistory {
  return async (kind, value) => {
    const [history] = await database.query<History>(
      `select ${OWN_COLUMNS[kind]}, used_at as "usedAt", revoked_at as "revokedAt", revoked_for as "revokedFor"
       from grantry.${kind}s as token left join grantry.grants on grants.id = grant_id where digest = $1`,
      [digest(value)],
    );
    return history;
  };
}
