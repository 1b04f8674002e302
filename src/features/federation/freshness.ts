// Our sensitive pages want a sign-in of the last few minutes, which some providers can neither force nor prove. A user
// who has nothing better confirms it with their second factor, or else by mail. Only for one who can do neither does
// coming back from the provider have to do. None of this becomes an auth_time.

import { isEnrolled } from '../../core/users/assurance.js';
import { findStoredUser } from '../../core/users/editing.js';
import type { User } from '../../core/users/user.js';
import { confirmingAddressOf } from '../mail/index.js';
import type { UpstreamCallback } from './attempts.js';
import type { IdentityProvider } from './identity-provider.js';
import { listLinkedAccounts } from './linked-accounts.js';
import type { Upstream } from './upstream.js';

/** What stands in for the time of a sign-in: that of the callback, or a link to this address. */
interface StandIn {
  confirmedAt?: number;
  mailTo?: string;
}

/** `isNew` says that this callback has created the account, which therefore has nothing to protect yet. */
export async function standInFor(
  upstream: Upstream,
  user: User,
  callback: UpstreamCallback,
  isNew: boolean,
): Promise<StandIn> {
  const { deps, provider } = upstream;
  if (!(await cannotProve(provider, callback)) || (await hasBetterProof(upstream, user.id))) return {};
  const mailTo = isNew ? undefined : confirmingAddressOf(deps, user);
  // The dispatcher asks for the second factor after any sign-in.
  return mailTo && !(await isEnrolled(deps.database, user.id)) ? { mailTo } : { confirmedAt: callback.returnedAt };
}

async function cannotProve(provider: IdentityProvider, callback: UpstreamCallback): Promise<boolean> {
  if (provider.canReauthenticate === false) return true;
  if (callback.demandedAt === undefined || callback.authTime !== undefined) return false;
  // The request passes through the browser, where someone could have removed max_age from it.
  return !(await mayProve(provider, callback.sub));
}

async function hasBetterProof({ deps, providers }: Upstream, userId: string): Promise<boolean> {
  // A user from another source is taken to have a password.
  const stored = deps.users.usesStore ? await findStoredUser(deps.database, userId) : undefined;
  if (stored?.hasPassword !== false) return true;
  for (const { issuer, sub } of await listLinkedAccounts(deps.database, userId)) {
    const provider = providers.find((each) => each.issuer === issuer);
    if (provider && (await mayProve(provider, sub))) return true;
  }
  return false;
}

/** A provider whose metadata cannot be fetched must not lower the bar. */
const mayProve = (provider: IdentityProvider, sub: string): Promise<boolean> =>
  provider.promisesAuthTime(sub).catch(() => true);
