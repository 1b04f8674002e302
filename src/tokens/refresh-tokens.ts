// A refresh token is used once and replaced. One statement marks it used and stores its successor, so a family never
// forks and a crash loses neither. A retry within the grace window gets that same successor; any later use is taken
// for theft and revokes the grant (RFC 9700 §4.14.2).
//
// The successor is an HMAC of the used token and a random salt, so a retry can have it again though it is not stored.

import type { Settings } from '../config/schema.js';
import { digest } from '../crypto/digest.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Queryable } from '../db/database.js';
import { gathered } from '../db/gather.js';
import { type CodeKind, type StoredToken, useCode } from './codes.js';
import { type GrantRow, type Grants, selectGrant, tokensUntil } from './grants.js';

export interface NewRefreshToken {
  value: string;
  grantId: string;
  payload: object;
  expiresAt: number;
}

export interface RefreshTokens {
  save(token: NewRefreshToken): Promise<void>;
  /** Uses the code up in the same statement. False, and nothing is stored, if it was used before. */
  saveFor(code: { kind: CodeKind; value: string }, token: NewRefreshToken): Promise<boolean>;
  /** `used` is also true within the grace window, where `spent` is not yet. */
  find(value: string): Promise<(StoredToken & { used: boolean }) | undefined>;
  /** The successor: a new one, with the proposed value as its salt, or an earlier request's. Undefined for a replay. */
  rotate(value: string, proposed: NewRefreshToken): Promise<string | undefined>;
  /** Revokes the token's grant, if it is this client's. */
  revoke(value: string, clientId: string): Promise<void>;
}

// Stores the token in $1 to $4 once per row of `source`, and keeps the grant until all that it gave has expired.
const storeToken = (source: string): string => `
  stored as (
    insert into grantry.refresh_tokens (digest, grant_id, payload, expires_at)
    select $1::text, $2::text, $3::jsonb, to_timestamp($4) ${source} returning grant_id, expires_at)
  update grantry.grants set tokens_until = greatest(tokens_until, to_timestamp($5)),
    expires_at = greatest(grants.expires_at, stored.expires_at, to_timestamp($5))
  from stored where grants.id = stored.grant_id returning 1`;

const IN_GRACE = 'used_at > now() - make_interval(secs => $2) and $2 > 0';

export function createRefreshTokens(
  database: Queryable,
  keyring: Keyring,
  grants: Grants,
  lifetimes: Settings['tokens'],
): RefreshTokens {
  const { refreshGrace } = lifetimes;
  const valuesOf = ({ value, grantId, payload, expiresAt }: NewRefreshToken): unknown[] => [
    digest(value),
    grantId,
    payload,
    expiresAt,
    tokensUntil(lifetimes, refreshGrace),
  ];

  async function earlierSuccessor(value: string): Promise<string | undefined> {
    const [row] = await database.query<{ salt: string }>(
      `select successor_salt as salt from grantry.refresh_tokens where digest = $1 and ${IN_GRACE}`,
      [digest(value), refreshGrace],
    );
    if (!row) return undefined;
    // While the secret rotates, another instance may have signed with another.
    const candidates = keyring.signatures('successor', `${value} ${row.salt}`);
    const [stored] = await database.query<{ digest: string }>(
      'select digest from grantry.refresh_tokens where digest = any ($1)',
      [candidates.map(digest)],
    );
    const successor = candidates.find((each) => digest(each) === stored?.digest);
    if (!successor) throw new Error("A refresh token's successor is gone, or needs a secret that this instance lacks.");
    return successor;
  }

  const rowOf = gathered((digests: string[]) =>
    database.query<Omit<StoredToken, 'grant'> & { used: boolean; grant: GrantRow | null }>(
      `select payload, used_at is not null as used, used_at is not null and not (${IN_GRACE}) as spent,
         ${selectGrant('refresh_tokens.grant_id')} as "grant"
       from unnest($1::text[]) with ordinality as asked (digest, place) left join grantry.refresh_tokens using (digest)
       order by place`,
      [digests, refreshGrace],
    ),
  );

  return {
    async save(token): Promise<void> {
      await database.query(`with ${storeToken('')}`, valuesOf(token));
    },

    async saveFor({ kind, value }, token): Promise<boolean> {
      const sql = `with used as (${useCode(kind, '$6')}), ${storeToken('from used')}`;
      const won = await database.query(sql, [...valuesOf(token), digest(value)]);
      if (won.length === 0) await grants.revokeForReuse(token.grantId, kind);
      return won.length > 0;
    },

    async find(value): Promise<(StoredToken & { used: boolean }) | undefined> {
      const row = await rowOf(digest(value));
      const grant = await grants.ifAlive(row?.grant);
      return row && grant && { ...row, grant };
    },

    async rotate(value, { value: salt, ...proposed }): Promise<string | undefined> {
      const mine = keyring.sign('successor', `${value} ${salt}`);
      const won = await database.query(
        `with used as (
           update grantry.refresh_tokens set used_at = now(), successor_salt = $7
           where digest = $6 and used_at is null returning 1),
         ${storeToken('from used')}`,
        [...valuesOf({ ...proposed, value: mine }), digest(value), salt],
      );
      const successor = won.length > 0 ? mine : await earlierSuccessor(value);
      if (!successor) await grants.revokeForReuse(proposed.grantId, 'refresh_token');
      return successor;
    },

    async revoke(value, clientId): Promise<void> {
      const [grant] = await database.query<{ id: string }>(
        'select id from grantry.refresh_tokens join grantry.grants on id = grant_id where digest = $1 and client_id = $2',
        [digest(value), clientId],
      );
      if (grant) await grants.revoke(grant.id);
    },
  };
}
