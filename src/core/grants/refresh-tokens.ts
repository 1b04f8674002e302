// A refresh token is used once and replaced. One statement records its use and stores its successor, so a family never
// forks and a crash loses neither. A later use that is no retry is taken for theft and revokes the grant
// (RFC 9700 §4.14.2).

import { digest } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import { randomId } from '../../platform/crypto/random.js';
import { gathered } from '../../platform/database/batch.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Lifetimes } from '../clients/lifetimes.js';
import { deriveSuccessor } from '../keys/successor-keys.js';
import { type CodeKind, type History, type StoredToken, type TokenPayload, useCode } from './codes.js';
import { type GrantRow, type Grants, selectGrant, tokensUntil } from './grants.js';
import { type FamilyKeys, FIRST, familyKeys, isOfFamily, successorFrom } from './refresh-families.js';
import { createRefreshRetries, type RefreshRetries } from './refresh-retries.js';
import type { Use } from './uses.js';

/** What a family's unused token stands for, and until when. */
export interface RefreshTerms {
  grantId: string;
  /** Those of its client. */
  lifetimes: Lifetimes;
  payload: RefreshTokenPayload;
}

interface RefreshTokenPayload extends TokenPayload {
  /** The thumbprint of the DPoP key that the token is bound to. */
  jkt?: string;
  challenge?: ScopeChallenge;
}

/** A resource has told the client that it needs scopes which the grant lacks. A successor does not inherit this. */
export interface ScopeChallenge {
  resource: string;
  scope: string;
  exp: number;
}

interface StoredRefreshToken extends StoredToken<RefreshTokenPayload> {
  value: string;
  keys: FamilyKeys;
  /** The family's key, and the digest of its first token. */
  family: { key: string; first: string };
  /** Also true within the grace window, where `spent` is not yet. */
  used: boolean;
}

export interface RefreshTokens extends Pick<RefreshRetries, 'mayRetry'> {
  /** Starts a family. */
  save(value: string, terms: RefreshTerms): Promise<void>;
  /** Uses the code up in the same statement. False, and nothing is stored, if it was used before. */
  saveFor(code: { kind: CodeKind; value: string }, value: string, terms: RefreshTerms, use: Use): Promise<boolean>;
  find(value: string): Promise<StoredRefreshToken | undefined>;
  readHistory(value: string): Promise<History | undefined>;
  /** The successor: a new one, or an earlier request's. Undefined for a replay. */
  rotate(token: StoredRefreshToken, terms: RefreshTerms, use: Use): Promise<string | undefined>;
  /** For a client without rotation: the same token, on new terms. Undefined if it is gone. */
  renew(token: StoredRefreshToken, terms: RefreshTerms): Promise<string | undefined>;
  /** Leaves the challenge with the grant's unused refresh token, if it has one. */
  noteChallenge(grantId: string, challenge: ScopeChallenge): Promise<void>;
  /** Removes the challenge from a token that is still unused. True for exactly one caller. */
  takeChallenge(value: string): Promise<boolean>;
  /** Revokes the token's grant, if it is this client's, and returns whose it is. Or else, why it is nobody's. */
  revoke(value: string, clientId: string): Promise<{ owner: string } | string>;
}

/** A family remembers the uses whose grace window is open and one more, up to this number. */
const MAX_USES = 10;

// Keeps the grant of each family in `stored` until all that it gave has expired.
const EXTEND_GRANTS = `
  update grantry.grants set tokens_until = greatest(tokens_until, to_timestamp(until)),
    expires_at = greatest(expires_at, to_timestamp((payload->>'exp')::float8), to_timestamp(until))
  from stored where id = grant_id`;

// Starts the family in $1 to $5 once per row of `source`.
const startFamily = (source: string): string => `
  stored as (
    insert into grantry.refresh_tokens (digest, first, latest, grant_id, payload)
    select $1::text, $2::text, $2::text, $3::text, $4::jsonb ${source} returning grant_id, payload, $5::float8 as until)
  ${EXTEND_GRANTS} returning 1`;

interface Rotation {
  key: string;
  handle: string;
  token: string;
  successor: string;
  salt: string;
  request: string;
  payload: RefreshTokenPayload;
  grace: number;
  until: number;
}

// The limit only tells the planner how many rows there are.
const rotateAll = (wait: '' | 'skip locked'): string => `
  with asked as (
    select asked.* from (
      select * from json_to_recordset($1::text::json) as (key text, handle text, token text, successor text, salt text,
        request text, payload jsonb, grace float8, until float8) limit $2) as asked
    join grantry.refresh_tokens as family on digest = key join grantry.grants on id = grant_id
    for no key update of family, grants ${wait}),
  stored as (
    update grantry.refresh_tokens set digest = handle, latest = successor, payload = asked.payload,
      uses = (token, salt, clock_timestamp(), request, null)::grantry.refresh_use || uses[:(
        select least(count(*) + 1, ${MAX_USES - 1}) from unnest(uses) where used_at > now() - make_interval(secs => grace))]
    from asked where digest = key and latest = token returning grant_id, asked.payload, until, successor),
  extended as (${EXTEND_GRANTS})
  select successor from stored`;

const [ROTATE_IF_FREE, ROTATE] = [rotateAll('skip locked'), rotateAll('')];

interface FamilyRow {
  key: string;
  first: string;
  latest: string | null;
  payload: RefreshTokenPayload;
  /** Null unless the family remembers the use of the token. */
  sinceUse: number | null;
  grant: GrantRow | null;
}

const FIND_FAMILIES = `
  select digest as key, ${FIRST} as first, latest, payload, ${selectGrant('family.grant_id')} as "grant",
    (select extract(epoch from now() - used_at)::float8 from unnest(uses) where token = presented) as "sinceUse"
  from unnest($1::text[], $2::text[]) with ordinality as asked (handle, presented, place) left join lateral (
    select * from grantry.refresh_tokens where digest = handle union all
    select * from grantry.refresh_tokens where digest = presented limit 1) as family on true
  order by place`;

export function createRefreshTokens(database: Queryable, keyring: Keyring, grants: Grants): RefreshTokens {
  const { mayRetry, retry } = createRefreshRetries(database, keyring);
  const untilOf = (lifetimes: Lifetimes): number => tokensUntil(lifetimes, lifetimes.refreshGrace);
  const valuesOf = (keys: FamilyKeys, { grantId, payload, lifetimes }: RefreshTerms): unknown[] => [
    ...keys,
    grantId,
    payload,
    untilOf(lifetimes),
  ];

  const familyOf = gathered((asked: FamilyKeys[]) =>
    database.query<FamilyRow>(FIND_FAMILIES, [asked.map(([handle]) => handle), asked.map(([, token]) => token)]),
  );

  async function storeRotations(sql: string, rotations: Rotation[]): Promise<boolean[]> {
    const rows = await database.query<{ successor: string }>(sql, [JSON.stringify(rotations), rotations.length]);
    const stored = new Set(rows.map(({ successor }) => successor));
    return rotations.map(({ successor }) => stored.has(successor));
  }
  // Rotations share a statement. It waits for no row, so it cannot deadlock, and one locked grant delays no other.
  const rotateIfFree = gathered((rotations: Rotation[]) => storeRotations(ROTATE_IF_FREE, rotations));

  async function rotateUnused(
    { value, keys: [handle, token], family: { key, first } }: StoredRefreshToken,
    { payload, lifetimes }: RefreshTerms,
    use: Use,
  ): Promise<string | undefined> {
    const salt = randomId(16, 'base64url');
    const successor = successorFrom(value, deriveSuccessor(keyring, value, salt), first);
    const rotation: Rotation = {
      key,
      handle,
      token,
      successor: digest(successor),
      salt,
      request: use.id(),
      payload,
      grace: lifetimes.refreshGrace,
      until: untilOf(lifetimes),
    };
    const isStored = (await rotateIfFree(rotation)) || (await storeRotations(ROTATE, [rotation]))[0];
    return isStored ? successor : undefined;
  }

  async function readHistory(value: string): Promise<(History & { grantId: string }) | undefined> {
    const [row] = await database.query<History & { grantId: string; first: string }>(
      `select grant_id as "grantId", client_id as "clientId", ${FIRST} as first, revoked_at as "revokedAt",
         revoked_for as "revokedFor", to_timestamp((payload->>'exp')::float8) as "expiresAt",
         coalesce(replaced_at, (select used_at from unnest(uses) where token = ($1::text[])[2])) as "usedAt",
         (select min(used_at) from unnest(uses) where latest <> ($1::text[])[2]) as "usedBefore"
       from grantry.refresh_tokens as family join grantry.grants on id = grant_id where digest = any ($1)`,
      [familyKeys(value)],
    );
    return row && isOfFamily(value, row.first) ? row : undefined;
  }

  return {
    async save(value, terms): Promise<void> {
      await database.query(`with ${startFamily('')}`, valuesOf(familyKeys(value), terms));
    },

    async saveFor(code, value, terms, use): Promise<boolean> {
      const sql = `with used as (${useCode(code.kind, '$6', '$7')}), ${startFamily('from used')}`;
      const won = await database.query(sql, [...valuesOf(familyKeys(value), terms), digest(code.value), use.id()]);
      if (won.length === 0) await grants.revokeForReuse(terms.grantId, code.kind);
      return won.length > 0;
    },

    async find(value): Promise<StoredRefreshToken | undefined> {
      const keys = familyKeys(value);
      const row = await familyOf(keys);
      if (!row?.grant) return undefined;
      const { key, first, latest, payload, sinceUse } = row;
      const used = latest !== keys[1];
      const grant = (!used || isOfFamily(value, first)) && (await grants.ifAlive(row.grant));
      if (!grant) return undefined;
      const { refreshMaxTtl, refreshGrace } = grant.client.lifetimes;
      // The setting may have been lowered since the token was issued.
      payload.exp = Math.min(payload.exp, grant.createdAt + refreshMaxTtl);
      if (used) payload.challenge = undefined;
      const spent = used && (refreshGrace === 0 || sinceUse === null || sinceUse >= refreshGrace);
      return { value, keys, family: { key, first }, payload, grant, used, spent };
    },

    readHistory,

    mayRetry,

    async rotate(token, terms, use): Promise<string | undefined> {
      const successor =
        (token.used ? undefined : await rotateUnused(token, terms, use)) ??
        (await retry(token.value, terms.lifetimes, use));
      if (!successor) await grants.revokeForReuse(terms.grantId, 'refresh_token');
      return successor;
    },

    async renew({ value, keys, family }, terms): Promise<string | undefined> {
      const renewed = await database.query(
        `with stored as (
           update grantry.refresh_tokens set payload = $4::jsonb where digest = $1 and latest = $2 and grant_id = $3
           returning grant_id, payload, $5::float8 as until)
         ${EXTEND_GRANTS} returning 1`,
        valuesOf([family.key, keys[1]], terms),
      );
      return renewed.length > 0 ? value : undefined;
    },

    async noteChallenge(grantId, challenge): Promise<void> {
      // A stream of reports writes the row at most once a second.
      const { resource, exp } = challenge;
      await database.query(
        `update grantry.refresh_tokens set payload = payload || $2::jsonb
         where grant_id = $1 and latest is not null and not payload @> $3::jsonb`,
        [grantId, { challenge }, { challenge: { resource, exp } }],
      );
    },

    async takeChallenge(value): Promise<boolean> {
      const taken = await database.query(
        `update grantry.refresh_tokens set payload = payload - 'challenge'
         where digest = any ($1) and latest = ($1::text[])[2] and payload ? 'challenge' returning 1`,
        [familyKeys(value)],
      );
      return taken.length > 0;
    },

    async revoke(value, clientId): ReturnType<RefreshTokens['revoke']> {
      const history = await readHistory(value);
      if (!history) return 'it is no access or refresh token of this server';
      if (history.clientId === clientId) await grants.revoke(history.grantId);
      return { owner: history.clientId };
    },
  };
}
