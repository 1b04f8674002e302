import { randomUUID } from 'node:crypto';
import type { EventBus, Events, RevocationReason } from '../audit/events.js';
import type { Binding } from '../caller/binding.js';
import type { Client } from '../clients/client.js';
import type { Clients } from '../clients/clients.js';
import { DEVICE_CODE } from '../config/grant-types.js';
import type { Settings } from '../config/schema.js';
import type { Queryable } from '../db/database.js';
import { ifActive, type Users } from '../users/directory.js';
import { STORED_USER } from '../users/store.js';
import { toUser, type User } from '../users/user.js';
import { standardDetails } from './claims.js';
import { epochSeconds } from './time.js';

/** One authorization that still holds: not revoked, with its client and its user alive. */
export interface Grant {
  id: string;
  client: Client;
  user: User;
  /** What was granted, less what has since been taken from the client. */
  scopes: readonly string[];
  resources: readonly string[];
  binding?: Binding;
  createdAt: number;
}

export interface GrantRow {
  id: string;
  subject: string;
  client_id: string;
  scopes: string[];
  resources: string[];
  created_at: number;
  binding: Binding | null;
  profile: unknown;
  stored_user: unknown;
}

/** A subquery for the `GrantRow` of an id, or null if it is revoked. It lets a token and its status be one query. */
export function selectGrant(idExpression: string): string {
  return `(select jsonb_build_object('id', grants.id, 'subject', subject, 'client_id', client_id, 'scopes', scopes,
      'resources', resources, 'created_at', floor(extract(epoch from grants.created_at)), 'profile', profile,
      'binding', binding, 'stored_user', case when users.id is not null then ${STORED_USER} end)
    from grantry.grants left join grantry.users on users.id = subject
    where grants.id = ${idExpression} and revoked_at is null)`;
}

export interface Grants {
  /** With `keepProfile` the user is stored with the grant, because no source can be asked for them later. */
  create(grant: Omit<Grant, 'id' | 'createdAt'>, options: { keepProfile: boolean; signIn?: string }): Promise<Grant>;
  /** The one definition of a grant that still holds. */
  ifAlive(row: GrantRow | null | undefined): Promise<Grant | undefined>;
  /** Lets the guards of one more resource hear of the grant's revocation. False if that has already happened. */
  extendTo(id: string, resource: string): Promise<boolean>;
  /** At its client's request. */
  revoke(id: string): Promise<void>;
  revokeForReuse(id: string, kind: Events['token.reused']['kind']): Promise<void>;
  revokeAll(whose: { subjects: string[]; clientId?: string }, reason: RevocationReason): Promise<void>;
  /** Those that were made through these sign-ins. */
  revokeOfSignIns(subject: string, signIns: string[]): Promise<void>;
  /** For a user who signs in again at one browser, which makes a new sign-in of what they see as one session. */
  passOn(subject: string, signIns: { from: string; to: string }): Promise<void>;
  /** What clients can still do for a user, whether or not they needed consent for it. */
  listLive(subject: string): Promise<{ clientId: string; resources: string[]; scopes: string[] }[]>;
  subjectsWithAccessTokens(): Promise<string[]>;
}

interface Needs {
  database: Queryable;
  users: Users;
  clients: Clients;
  settings: Settings;
  events: EventBus;
}

/** When an access token that is issued within the given seconds has surely expired. */
export function tokensUntil({ accessTtl }: Settings['tokens'], within: number): number {
  return epochSeconds() + within + accessTtl + 60;
}

export function createGrants({ database, users, clients, settings, events }: Needs): Grants {
  /** A trigger tells the guards' feed. */
  async function revokeWhere(
    condition: string,
    values: unknown[],
    reason: RevocationReason,
  ): Promise<Omit<Events['token.reused'], 'kind'>[]> {
    const revoked = await database.query<Omit<Events['token.reused'], 'kind'>>(
      `update grantry.grants set revoked_at = now(), revoked_for = '${reason}' where ${condition} and revoked_at is null
       returning id as "grantId", subject as "userId", client_id as "clientId"`,
      values,
    );
    for (const grant of revoked) events.emit('token.revoked', { ...grant, reason });
    return revoked;
  }

  async function userOf(row: GrantRow): Promise<User | undefined> {
    if (!users.isBuiltIn) return users.find(row.subject);
    const known = row.stored_user ?? row.profile;
    return known ? toUser(known) : undefined;
  }

  return {
    async create(given, { keepProfile, signIn }): Promise<Grant> {
      const grant = { ...given, id: randomUUID(), createdAt: epochSeconds() };
      const { id, user, client, scopes, resources, binding, createdAt } = grant;
      const profile = keepProfile ? { ...user, details: standardDetails(user) } : null;
      const { codeTtl, deviceCodeTtl } = settings.tokens;
      const until = tokensUntil(
        settings.tokens,
        Math.max(codeTtl, client.grantTypes.includes(DEVICE_CODE) ? deviceCodeTtl : 0),
      );
      await database.query(
        `insert into grantry.grants
           (id, subject, client_id, scopes, resources, profile, binding, created_at, tokens_until, expires_at, sign_in)
         values ($1, $2, $3, $4, $5, $6, $7, to_timestamp($8), to_timestamp($9), to_timestamp($9), $10)`,
        [id, user.id, client.id, scopes, resources, profile, binding, createdAt, until, signIn],
      );
      return grant;
    },

    async ifAlive(row): Promise<Grant | undefined> {
      const client = row && (await clients.find(row.client_id));
      if (!row || !client) return undefined;
      const user = ifActive(await userOf(row));
      // For good, so that nothing passes to a later holder of the id.
      if (!user) await revokeWhere('subject = $1', [row.subject], 'user_inactive');
      if (!user || (settings.requireRole && !user.roles?.length)) return undefined;
      const scopes = row.scopes.filter((scope) => client.scopes.includes(scope));
      if (scopes.length === 0) return undefined;
      return {
        id: row.id,
        client,
        user,
        scopes,
        resources: row.resources,
        binding: row.binding ?? undefined,
        createdAt: row.created_at,
      };
    },

    async extendTo(id, resource): Promise<boolean> {
      const extended = await database.query(
        'update grantry.grants set resources = array_remove(resources, $2) || $2::text where id = $1 and revoked_at is null returning 1',
        [id, resource],
      );
      return extended.length > 0;
    },

    async revoke(id): Promise<void> {
      await revokeWhere('id = $1', [id], 'client');
    },

    async revokeForReuse(id, kind): Promise<void> {
      for (const grant of await revokeWhere('id = $1', [id], 'reuse')) events.emit('token.reused', { ...grant, kind });
    },

    async revokeAll({ subjects, clientId }, reason): Promise<void> {
      await revokeWhere('subject = any ($1) and client_id = coalesce($2, client_id)', [subjects, clientId], reason);
    },

    async revokeOfSignIns(subject, signIns): Promise<void> {
      await revokeWhere('subject = $1 and sign_in = any ($2)', [subject, signIns], 'session_ended');
    },

    async passOn(subject, { from, to }): Promise<void> {
      await database.query('update grantry.grants set sign_in = $3 where subject = $1 and sign_in = $2', [
        subject,
        from,
        to,
      ]);
    },

    listLive: (subject) =>
      database.query(
        `select distinct client_id as "clientId", resources, scopes from grantry.grants
         where subject = $1 and revoked_at is null and expires_at > now() order by 1, 2, 3`,
        [subject],
      ),

    async subjectsWithAccessTokens(): Promise<string[]> {
      const rows = await database.query<{ subject: string }>(
        'select distinct subject from grantry.grants where tokens_until > now() and revoked_at is null',
      );
      return rows.map(({ subject }) => subject);
    },
  };
}
