import type { Binding } from '../../guard/binding.js';
import { digest } from '../../platform/crypto/digest.js';
import { timeOrderedId } from '../../platform/crypto/random.js';
import { storableJson } from '../../platform/database/batch.js';
import type { Queryable } from '../../platform/database/database.js';
import { clientRefusal } from '../access/rules.js';
import type { Events } from '../audit/events.js';
import type { Atomically, AuditedTransaction } from '../audit/transaction.js';
import { type Approval, type HeldApproval, heldApprovals } from '../authorization-details/approvals.js';
import type { Client } from '../clients/client.js';
import type { Clients } from '../clients/clients.js';
import { CIBA, DEVICE_CODE } from '../clients/grant-types.js';
import type { Lifetimes } from '../clients/lifetimes.js';
import { type MembershipForClient, membershipsOf, withoutPolicy } from '../organizations/membership.js';
import { type Resources, withImplied } from '../resources/resources.js';
import { endSessions } from '../sessions/end-sessions.js';
import type { Settings } from '../settings/schema.js';
import { type Credential, selectIsCredentialValid } from '../users/credential.js';
import { ifActive, type Users } from '../users/directory.js';
import { STORED_USER } from '../users/store.js';
import { type Membership, toUser, type User } from '../users/user.js';
import { type AssertionId, assertedGrantId, storeAssertedGrant } from './asserted-grants.js';
import { type Privileges, privilegesOf } from './privileges.js';
import { revokeGrants } from './revoke-grants.js';
import { createStanding, type Standing } from './standing.js';
import { epochSeconds } from './time.js';

/** One authorization that still holds: not revoked, with its client and its user alive. */
export interface Grant {
  id: string;
  client: Client;
  user: User;
  /** What was granted, less what has since been taken from the client. */
  scopes: readonly string[];
  resources: readonly string[];
  /** Absent unless the user approved authorization details. */
  approvals?: readonly HeldApproval[];
  binding?: Binding;
  /** False if the user agreed to one visit only. Such a grant gives no refresh token. */
  isLasting: boolean;
  /** The organization that it is for, with the user's present roles in it. */
  organization?: Membership;
  /** The app's own. */
  data?: unknown;
  /** Rises when the user loses a role, which ends the access tokens that are out. */
  version: number;
  createdAt: number;
}

/** The claim `grant_id`, which guards find in the feed. The database's `versioned_id` agrees with this. */
export const versionedId = ({ id, version }: Grant): string => (version === 0 ? id : `${id}.${version}`);

export const withoutVersion = (claim: string): string => claim.replace(/\.\d+$/, '');

export interface GrantRow {
  id: string;
  subject: string;
  client_id: string;
  client_generation: number;
  scopes: string[];
  resources: string[];
  created_at: number;
  binding: Binding | null;
  is_lasting: boolean;
  profile: unknown;
  stored_user: unknown;
  organization_id: string | null;
  membership: MembershipForClient | null;
  needs_membership: boolean;
  data: unknown;
  version: number;
  privileges: Privileges | null;
  approvals: Approval[] | null;
}

/** A subquery for the `GrantRow` of an id, or null if it is revoked. It lets a token and its status be one query. */
export function selectGrant(idExpression: string): string {
  return `(select jsonb_build_object('id', grants.id, 'subject', subject, 'client_id', client_id, 'scopes', scopes,
      'resources', resources, 'created_at', floor(extract(epoch from grants.created_at)), 'profile', profile,
      'client_generation', client_generation, 'binding', binding, 'is_lasting', is_lasting,
      'organization_id', organization_id, 'data', data, 'version', version, 'privileges', privileges,
      'needs_membership', needs_membership, 'approvals', approvals,
      'membership', grantry.membership_of(subject, organization_id, client_id, client_generation),
      'stored_user', case when users.id is not null then ${STORED_USER} end)
    from grantry.grants left join grantry.users on users.id = subject
    where grants.id = ${idExpression} and revoked_at is null)`;
}

/** Stores a new grant as the decision of the request that its client polls for. False if that is decided already. */
export type Settle = (transaction: AuditedTransaction, grant: Grant) => Promise<boolean>;

/** Where a grant came from. */
interface Origin {
  /** The user is stored with the grant, because no source can be asked for them later. */
  keepProfile: boolean;
  signIn?: string;
  credential?: Credential;
  assertion?: AssertionId;
  /** The browser whose logout can end it. None for a grant with offline_access, or for a device's. */
  browser?: string;
  settle?: Settle;
}

export interface Grants extends Omit<Standing, 'membershipsFor' | 'presentVersion'> {
  /**
   * Undefined if its sign-in, credential, or a role or membership that it rests on has ended since the request was let
   * in, or if another tab has decided the request first.
   */
  create(grant: Omit<Grant, 'id' | 'version' | 'createdAt'>, origin: Origin): Promise<Grant | undefined>;
  /** The one definition of a grant that still holds. */
  ifAlive(row: GrantRow | null | undefined): Promise<Grant | undefined>;
  /** Lets the guards of one more resource hear of the grant's revocation. False if its tokens have ended already. */
  extendTo(grant: Grant, resource: string): Promise<boolean>;
  /** At its client's request. */
  revoke(id: string): Promise<void>;
  revokeForReuse(id: string, kind: Events['token.reused']['kind']): Promise<void>;
  /** For users whom their source has dropped or disabled. Permanent: a later owner of an id gets no session or token. */
  revokeInactiveUsers(subjects: string[]): Promise<void>;
  subjectsWithAccessTokens(): Promise<string[]>;
}

interface Deps {
  database: Queryable;
  users: Users;
  clients: Clients;
  resources: Resources;
  settings: Settings;
  atomically: Atomically;
}

/** When an access token that is issued within the given seconds has surely expired. */
export function tokensUntil({ accessTtl }: Lifetimes, within: number): number {
  return epochSeconds() + within + accessTtl + 60;
}

/** For a user who signs in again at one browser, which makes a new sign-in of what they see as one session. */
export async function moveGrants(
  on: Queryable,
  subject: string,
  { from, to }: { from: string; to: string },
): Promise<void> {
  await on.query('update grantry.grants set sign_in = $3 where subject = $1 and sign_in = $2', [subject, from, to]);
}

export function createGrants({
  database,
  users,
  clients,
  resources: allResources,
  settings,
  atomically,
}: Deps): Grants {
  const { membershipsFor, presentVersion, ...standing } = createStanding(database, users, atomically);

  async function revokeInactiveUsers(subjects: string[]): Promise<void> {
    await atomically((transaction) => endSessions(transaction, { cause: 'user_inactive', subject: subjects }));
  }

  async function userOf(row: GrantRow): Promise<User | undefined> {
    if (!users.isBuiltIn) return users.find(row.subject);
    const known = row.stored_user ?? row.profile;
    return known ? toUser(known) : undefined;
  }

  const grants: Grants = {
    ...standing,

    async create(given, { keepProfile, signIn, credential, browser, assertion, settle }): Promise<Grant | undefined> {
      const grant = Object.assign({}, given, { id: timeOrderedId(), version: 0, createdAt: epochSeconds() });
      if (assertion) grant.id = assertedGrantId(assertion, grant);
      const { id, user, client, scopes, resources, binding, createdAt } = grant;
      const profile = keepProfile ? storableJson(user) : null;
      const { codeTtl, deviceCodeTtl } = client.lifetimes;
      const until = tokensUntil(
        client.lifetimes,
        Math.max(
          codeTtl,
          (assertion?.exp ?? 0) - createdAt,
          client.grantTypes.some((type) => type === DEVICE_CODE || type === CIBA) ? deviceCodeTtl : 0,
        ),
      );
      const values: unknown[] = [id, user.id, client.id, scopes, resources, profile, binding, createdAt, until, signIn];
      values.push(client.generation, browser && digest(browser), client.trusted, grant.isLasting);
      const { organization, data } = grant;
      values.push(
        organization?.id,
        client.allowedOrganizations !== undefined,
        data === undefined ? null : storableJson(data),
      );
      const storedRoles = users.usesStore && user.roles?.length ? user.roles : null;
      values.push(storedRoles, users.organizations ? null : organization?.roles);
      const admitting = !organization && users.organizations && client.allowedOrganizations;
      const memberships = admitting ? await membershipsOf({ database, users }, user.id, { among: admitting }) : [];
      const privileges = privilegesOf(users, user, organization ? [organization] : memberships, organization?.id);
      values.push(privileges && JSON.stringify(privileges));
      const { approvals } = grant;
      values.push(approvals && JSON.stringify(approvals.map(({ index: _, ...approval }) => approval)));
      // The row locks make a demotion or a sign-out either wait for this grant, and end its tokens, or be seen here.
      const insert = `insert into grantry.grants (id, subject, client_id, scopes, resources, profile, binding, created_at, tokens_until,
           expires_at, sign_in, client_generation, browser_digest, ends_at_any_logout, is_lasting,
           organization_id, needs_membership, data, privileges, approvals)
         select $1, $2, $3, $4, $5, $6::text::jsonb, $7, to_timestamp($8), to_timestamp($9), to_timestamp($9), $10, $11, $12, $13, $14,
           $15::text, $16, $17::text::jsonb, $20::text::jsonb, $21::text::jsonb
         where ($18::text[] is null or (select roles @> $18 from grantry.users where id = $2 for share) is not false)
           and ($10::text is null or exists (select from grantry.sign_ins where id = $10 for key share))
           and ($19::text[] is null or exists (
             select from grantry.memberships where organization_id = $15 and subject = $2 and roles @> $19 for share))
           and ${selectIsCredentialValid(credential, values)}`;
      if (assertion) {
        if (!(await storeAssertedGrant(atomically, assertion, grant, insert, values))) return undefined;
        // The row can be from an earlier use, and its version may have risen since.
        const [stored] = await database.query<{ row: GrantRow | null }>(`select ${selectGrant('$1')} as row`, [id]);
        const alive = await grants.ifAlive(stored?.row);
        return alive && { ...alive, binding };
      }
      const sql = `${insert} returning 1`;
      if (!approvals && !settle) return (await database.query(sql, values)).length > 0 ? grant : undefined;
      return atomically(async (transaction) => {
        if ((await transaction.query(sql, values)).length === 0) return undefined;
        if (settle && !(await settle(transaction, grant))) {
          await transaction.query('delete from grantry.grants where id = $1', [id]);
          return undefined;
        }
        if (!approvals) return grant;
        const parties = { userId: user.id, clientId: client.id, organizationId: organization?.id, grantId: id };
        const authorizationDetails = approvals.map(({ detail }) => detail);
        transaction.record('approval.given', { ...parties, scopes, resources, authorizationDetails });
        return grant;
      });
    },

    async ifAlive(row): Promise<Grant | undefined> {
      const client = row && (await clients.find(row.client_id));
      if (!row || client?.generation !== row.client_generation) return undefined;
      const user = ifActive(await userOf(row));
      if (!user) await revokeInactiveUsers([row.subject]);
      if (!user) return undefined;
      const memberships = await membershipsFor(row, client);
      const version = await presentVersion(row, user, memberships);
      if (version === undefined || (settings.requireRole && !user.roles?.length)) return undefined;
      const organization = memberships.find(({ id, allowsClient }) => id === row.organization_id && allowsClient);
      if ((row.organization_id && !organization) || clientRefusal(client, user, memberships)) return undefined;
      // The client may have been limited to members since the grant was made.
      if (!row.needs_membership && !(await standing.tieToMembership(client, { id: row.id, user, organization })))
        return undefined;
      const clientsOwn = withImplied(
        row.resources.flatMap((id) => allResources.find(id) ?? []),
        client.scopes,
      );
      const scopes = row.scopes.filter((scope) => clientsOwn.includes(scope));
      const approvals = row.approvals ? heldApprovals(allResources, client, row.approvals) : undefined;
      if (scopes.length === 0 && !approvals?.length) return undefined;
      return {
        id: row.id,
        client,
        user,
        scopes,
        resources: row.resources,
        approvals,
        binding: row.binding ?? undefined,
        isLasting: row.is_lasting,
        organization: organization && withoutPolicy(organization),
        data: row.data ?? undefined,
        version,
        createdAt: row.created_at,
      };
    },

    async extendTo({ id, version }, resource): Promise<boolean> {
      const extended = await database.query(
        `update grantry.grants set resources = array_remove(resources, $2) || $2::text
         where id = $1 and version = $3 and revoked_at is null returning 1`,
        [id, resource, version],
      );
      return extended.length > 0;
    },

    async revoke(id): Promise<void> {
      await atomically((transaction) => revokeGrants(transaction, 'client', 'id = $1', [id]));
    },

    revokeForReuse: (id, kind) =>
      atomically(async (transaction) => {
        for (const grant of await revokeGrants(transaction, 'reuse', 'id = $1', [id]))
          transaction.record('token.reused', { ...grant, kind });
      }),

    revokeInactiveUsers,

    async subjectsWithAccessTokens(): Promise<string[]> {
      const rows = await database.query<{ subject: string }>(
        'select distinct subject from grantry.grants where tokens_until > now() and revoked_at is null',
      );
      return rows.map(({ subject }) => subject);
    },
  };
  return grants;
}
