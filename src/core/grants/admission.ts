// The account rules between a user's yes and a grant. Every way to a user's tokens passes through here.

import { bind, type Caller } from '../../guard/binding.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Client } from '../clients/client.js';
import type { Clients } from '../clients/clients.js';
import { hasSubjectCollision, type SubjectCollision, selectSubjectCollision } from '../clients/subject-collision.js';
import { ADMIN_ROLE, isReservedScope } from '../resources/admin-scopes.js';
import type { Resource } from '../resources/resources.js';
import type { Settings } from '../settings/schema.js';
import { type AccountStatus, selectAccountStatus, userWith } from '../users/account-status.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../users/assurance.js';
import type { Credential } from '../users/credential.js';
import type { Users } from '../users/directory.js';
import type { User } from '../users/user.js';
import type { Consents } from './consents.js';
import type { Grant, Grants } from './grants.js';

interface Admission {
  client: Client;
  user: User;
  /** How the user signed in. */
  amr?: readonly string[];
  asksForSecondFactor?: boolean;
  /** The sign-in at the built-in pages, if it was there. Ending it from elsewhere ends the grant. */
  signIn?: string;
  /** What was checked in this very request, in place of a sign-in. */
  credential?: Credential;
  /** The browser that asked without offline_access. Logging out there can end the grant. */
  browser?: string;
  resources: readonly Resource[];
  asked: readonly string[];
  granted: readonly string[];
  /** Whether the user was told that the app stays connected. */
  isLasting: boolean;
  /** Whom the tokens are bound to, if the client's are. */
  caller: Caller;
}

export const SECOND_FACTOR_MISSING = 'the sign-in had no second factor, and this account, client or request needs one';

/** The new grant, or why there is none. */
export type Admit = (admission: Admission) => Promise<Grant | string>;

interface Deps {
  settings: Settings;
  database: Queryable;
  users: Users;
  clients: Clients;
  consents: Consents;
  grants: Grants;
}

export function createAdmit({ settings, database, users, clients, consents, grants }: Deps): Admit {
  return async ({
    client,
    user: given,
    amr,
    asksForSecondFactor,
    resources,
    asked,
    granted: scopes,
    caller,
    signIn,
    credential,
    browser,
    isLasting,
  }) => {
    if (scopes.length === 0) return 'no scope was granted';
    if (asked.includes('openid') && !scopes.includes('openid')) return 'the scope openid was not granted';

    const [standing] = await database.query<AccountStatus & SubjectCollision>(
      `select ${selectAccountStatus('$1')}, ${selectSubjectCollision('$1')}`,
      [given.id],
    );
    if (!standing) throw new Error('A select without a table gave no row.');
    const known = await userWith(standing, users, given.id);
    // Without a source of the app's, a user is what the app says.
    const user = known ?? (users.isBuiltIn ? given : undefined);
    if (!user || user.active === false || given.active === false) return 'the account is not active';
    if (settings.requireRole && !user.roles?.length) return 'the account has no role';
    if (scopes.some(isReservedScope) && !user.roles?.includes(ADMIN_ROLE)) return 'the user is no admin';
    const needsSecondFactor =
      asksForSecondFactor || standing.isEnrolled || mustGiveSecondFactor(settings, user, client);
    if (needsSecondFactor && !hasSecondFactor(amr)) return SECOND_FACTOR_MISSING;
    if (hasSubjectCollision(settings, user.id, standing)) return "the user's id is also a client's id";
    if (client.isUnused && !(await clients.markUsed(client.id))) return "the client's registration has lapsed";

    if (!client.trusted)
      await consents.record({ subject: user.id, client, resources, scopes: asked, isLasting }, scopes);
    const binding = bind(caller, client.bindTo);
    const grant = await grants.create(
      { client, user, scopes, resources: resources.map(({ id }) => id), binding, isLasting },
      { keepProfile: !known, signIn, credential, browser },
    );
    return grant ?? 'the user has been signed out';
  };
}
