import { randomUUID } from 'node:crypto';
import type { Client, Clients } from '../clients/clients.js';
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
  createdAt: number;
}

export interface GrantRow {
  id: string;
  subject: string;
  client_id: string;
  scopes: string[];
  resources: string[];
  created_at: number;
  profile: unknown;
  stored_user: unknown;
}

/** A subquery for the `GrantRow` of an id, or null if it is revoked. It lets a token and its status be one query. */
export function selectGrant(idExpression: string): string {
  return `(select jsonb_build_object('id', grants.id, 'subject', subject, 'client_id', client_id, 'scopes', scopes,
      'resources', resources, 'created_at', floor(extract(epoch from grants.created_at)), 'profile', profile,
      'stored_user', case when users.id is not null then ${STORED_USER} end)
    from grantry.grants left join grantry.users on users.id = subject
    where grants.id = ${idExpression} and revoked_at is null)`;
}

export interface Grants {
  /** With `keepProfile` the user is stored with the grant, because no source can be asked for them later. */
  create(grant: Omit<Grant, 'id' | 'createdAt'>, options: { keepProfile: boolean }): Promise<Grant>;
  /** The one definition of a grant that still holds. */
  ifAlive(row: GrantRow | null | undefined): Promise<Grant | undefined>;
  revoke(id: string): Promise<void>;
}

interface Needs {
  database: Queryable;
  users: Users;
  clients: Clients;
  /** How long a grant is kept if it never gets a refresh token. */
  firstTtl: number;
}

export function createGrants({ database, users, clients, firstTtl }: Needs): Grants {
  async function userOf(row: GrantRow): Promise<User | undefined> {
    if (!users.isBuiltIn) return users.find(row.subject);
    const known = row.stored_user ?? row.profile;
    return known ? toUser(known) : undefined;
  }

  return {
    async create(given, { keepProfile }): Promise<Grant> {
      const grant = { ...given, id: randomUUID(), createdAt: epochSeconds() };
      const { id, user, client, scopes, resources, createdAt } = grant;
      const profile = keepProfile ? { ...user, details: standardDetails(user) } : null;
      await database.query(
        `insert into grantry.grants (id, subject, client_id, scopes, resources, profile, created_at, expires_at)
         values ($1, $2, $3, $4, $5, $6, to_timestamp($7), to_timestamp($8))`,
        [id, user.id, client.id, scopes, resources, profile, createdAt, createdAt + firstTtl],
      );
      return grant;
    },

    async ifAlive(row): Promise<Grant | undefined> {
      const client = row && (await clients.find(row.client_id));
      const user = row && client && ifActive(await userOf(row));
      if (!row || !client || user?.id !== row.subject) return undefined;
      const scopes = row.scopes.filter((scope) => client.scopes.includes(scope));
      if (scopes.length === 0) return undefined;
      return { id: row.id, client, user, scopes, resources: row.resources, createdAt: row.created_at };
    },

    async revoke(id): Promise<void> {
      await database.query('update grantry.grants set revoked_at = now() where id = $1 and revoked_at is null', [id]);
    },
  };
}
