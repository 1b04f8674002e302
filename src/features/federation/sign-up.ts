// An upstream identity that is linked to no account gets a new account if the settings allow that. Otherwise the user
// signs in to an existing account and links it.

import { randomBytes, randomUUID } from 'node:crypto';
import type { Context } from 'koa';
import { insertUser } from '../../core/users/editing.js';
import { findLinkedUser } from '../../core/users/linked-user.js';
import type { User } from '../../core/users/user.js';
import { randomToken } from '../../platform/crypto/random.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { announceChange } from '../account/index.js';
import { returnToOf, signInRoute, signInStateOf } from '../login/index.js';
import type { UpstreamCallback } from './attempts.js';
import type { FederationDeps } from './index.js';
import { labelOf, linkAccount } from './linked-accounts.js';
import { showProblem } from './problems.js';
import { isInDomains } from './profile.js';
import { completeSignIn, redirectToIdp, type Upstream, type UpstreamOf } from './upstream.js';

/** Whether an unlinked identity can sign up, or why not. Each value is also the key of a message. */
type SignUpStatus = 'canSignUp' | 'emailTaken' | 'wrongDomain' | 'noSignUp';

async function signUpStatusOf({ deps, provider }: Upstream, callback: UpstreamCallback): Promise<SignUpStatus> {
  const { verifiedEmail } = callback;
  const { enabled, emailDomains } = provider.signUp;
  // Only someone whose address is verified learns that it has an account.
  if (verifiedEmail && (await deps.users.findByIdentity(verifiedEmail))) return 'emailTaken';
  if (!enabled) return 'noSignUp';
  return emailDomains && !isInDomains(provider, callback, emailDomains) ? 'wrongDomain' : 'canSignUp';
}

export async function handleUnlinked(upstream: Upstream, ctx: Context, callback: UpstreamCallback): Promise<void> {
  const { deps, provider, callbacks } = upstream;
  // Sign-up is automatic only here. Anyone else may have an account already, and is asked.
  const isSurelyNew = callback.verifiedEmail && !callback.linkTo && !(await signInStateOf(deps, ctx));
  const created = isSurelyNew && (await signUp(upstream, ctx, callback));
  if (created) return completeSignIn(upstream, ctx, created, callback, { isNew: true });
  // The sign-up may fail because the user's other browser has just made the account.
  const user = isSurelyNew && (await findLinkedUser(deps, provider.issuer, callback.sub));
  if (user) return completeSignIn(upstream, ctx, user, callback);

  const params = { provider: provider.id, ticket: randomToken() };
  await callbacks.save(ctx, params.ticket, callback);
  const route = callback.linkTo ? 'upstream.confirm' : 'upstream.newcomer';
  seeOther(ctx, deps.url(route, { ...params, ...callback.journey }));
}

/** Returns the new user, or undefined if this call did not create one. */
async function signUp(upstream: Upstream, ctx: Context, callback: UpstreamCallback): Promise<User | undefined> {
  const { deps, provider } = upstream;
  if ((await signUpStatusOf(upstream, callback)) !== 'canSignUp') return undefined;
  const { name, verifiedEmail: email } = callback;
  // The username is random, because one that the provider suggested could take another's name or address.
  const names = email
    ? { email, emailVerified: true }
    : { username: `${provider.id}-${randomBytes(5).toString('hex')}` };
  const user = { id: randomUUID(), name, roles: provider.signUp.roles, ...names };
  const isNew = await deps
    .atomically(async (transaction) => {
      if (!(await linkAccount(transaction, provider.issuer, callback, user.id))) return false;
      await insertUser(transaction, user);
      await announceChange(deps, ctx, transaction, user, 'signed_up');
      return true;
    })
    // A refusal means that another account has taken the email address in the meantime.
    .catch((error) => (error instanceof Refusal ? false : Promise.reject(error)));
  return isNew ? deps.users.find(user.id) : undefined;
}

export function signUpRoute(deps: FederationDeps, upstreamOf: UpstreamOf): Route {
  async function newcomer(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    const { provider, callbacks } = upstream;
    const ticket = String(ctx.query.ticket);
    const form = ctx.method === 'POST' && (await deps.readForm(ctx));
    const callback = await (form ? callbacks.take(ctx, ticket) : callbacks.find(ctx, ticket));
    if (!callback.isOpen || callback.linkTo)
      return showProblem(upstream, ctx, callback, { kind: 'over', cause: 'the choice came late, or a second time' });
    const user = form && (await signUp(upstream, ctx, callback));
    if (user) return completeSignIn(upstream, ctx, user, callback, { isNew: true });
    const prospect = await signUpStatusOf(upstream, callback);
    // A ticket may be half an hour old, so it neither signs in to an existing account nor yields a new ticket.
    if (form || (await findLinkedUser(deps, provider.issuer, callback.sub)))
      return redirectToIdp(upstream, ctx, callback.demand);
    deps.render(ctx, 'upstream/newcomer', {
      title: phrase('upstream.newcomer.title'),
      provider: provider.name,
      label: labelOf(callback),
      prospect,
      csrf: deps.csrfToken(ctx),
      action: deps.url('upstream.newcomer', { provider: provider.id, ticket, ...returnToOf(ctx) }),
      linkUrl: deps.url('upstream.confirm', { provider: provider.id, ticket }),
      backUrl: deps.url('sign-in.login', returnToOf(ctx)),
    });
  }

  const path = '/oauth2/providers/:provider/welcome';
  return signInRoute(deps, { name: 'upstream.newcomer', methods: ['GET', 'POST'], path }, newcomer);
}
