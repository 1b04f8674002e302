// Someone whom the provider knows and we do not. They get an account if the settings say so, or prove that they have one.

import { randomBytes, randomUUID } from 'node:crypto';
import type { Context } from 'koa';
import { insertUser } from '../../core/users/editing.js';
import type { User } from '../../core/users/user.js';
import { randomToken } from '../../platform/crypto/random.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { type AccountDeps, announceChange } from '../account/index.js';
import { returnToOf, signInStateOf, signInStepChain } from '../login/index.js';
import type { UpstreamCallback } from './attempts.js';
import { isInDomains } from './claims.js';
import { addIdentity, labelOf, ownerOf } from './identities.js';
import { showProblem } from './problems.js';
import type { Upstream, UpstreamOf } from './upstream.js';
import { admit, redirectToIdp } from './upstream-request.js';

/** What can be done for a newcomer. Each is also the key of the message that says so. */
type Prospect = 'canSignUp' | 'emailTaken' | 'wrongDomain' | 'noSignUp';

async function prospectOf({ deps, provider }: Upstream, arrival: UpstreamCallback): Promise<Prospect> {
  const { verifiedEmail } = arrival;
  const { enabled, emailDomains } = provider.signUp;
  // Only someone whose address is verified learns that it has an account.
  if (verifiedEmail && (await deps.users.findByIdentity(verifiedEmail))) return 'emailTaken';
  if (!enabled) return 'noSignUp';
  return emailDomains && !isInDomains(provider.issuer, arrival, emailDomains) ? 'wrongDomain' : 'canSignUp';
}

export async function welcome(upstream: Upstream, ctx: Context, arrival: UpstreamCallback): Promise<void> {
  const { deps, provider, arrivals } = upstream;
  // Anyone else may well have an account already, and is asked.
  const isSurelyNew = arrival.verifiedEmail && !arrival.linkTo && !(await signInStateOf(deps, ctx));
  // What stands in the way of a sign-up may be the account that their other browser has just made.
  const user =
    isSurelyNew && ((await signUp(upstream, ctx, arrival)) ?? (await ownerOf(deps, provider.issuer, arrival.sub)));
  if (user) return admit(upstream, ctx, user, arrival);

  const params = { provider: provider.id, ticket: randomToken() };
  await arrivals.keep(ctx, params.ticket, arrival);
  seeOther(ctx, deps.url(arrival.linkTo ? 'upstream.confirm' : 'upstream.newcomer', { ...params, ...arrival.journey }));
}

/** Undefined unless this very call made the account. */
async function signUp(upstream: Upstream, ctx: Context, arrival: UpstreamCallback): Promise<User | undefined> {
  const { deps, provider } = upstream;

  if ((await prospectOf(upstream, arrival)) !== 'canSignUp') return undefined;
  const { name, verifiedEmail: email } = arrival;
  // A username that the provider suggested could squat on a name, or on an address.
  const names = email
    ? { email, emailVerified: true }
    : { username: `${provider.id}-${randomBytes(5).toString('hex')}` };
  const user = { id: randomUUID(), name, roles: provider.signUp.roles, ...names };
  try {
    const isNew = await deps.atomically(async (transaction) => {
      if (!(await addIdentity(transaction, provider.issuer, arrival, user.id))) return false;
      await insertUser(transaction, user);
      await announceChange(deps, ctx, transaction, user, 'signed_up');
      return true;
    });
    if (!isNew) return undefined;
  } catch (error) {
    // The address was taken in the meantime.
    if (error instanceof Refusal) return undefined;
    throw error;
  }

  return deps.users.find(user.id);
}

export function signUpRoute(deps: AccountDeps, upstreamOf: UpstreamOf): Route {
  async function newcomer(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    const { provider, arrivals } = upstream;
    const ticket = String(ctx.query.ticket);
    const form = ctx.method === 'POST' && (await deps.readForm(ctx));
    const arrival = await (form ? arrivals.take(ctx, ticket) : arrivals.find(ctx, ticket));
    if (!arrival.isOpen || arrival.linkTo)
      return showProblem(upstream, ctx, arrival, { kind: 'over', cause: 'the choice came late, or a second time' });
    const user = form && (await signUp(upstream, ctx, arrival));
    if (user) return admit(upstream, ctx, user, arrival);
    const prospect = await prospectOf(upstream, arrival);
    // A ticket is the provider's word of a while ago. It opens no existing account and buys no new ticket.
    if (form || (await ownerOf(deps, provider.issuer, arrival.sub)))
      return redirectToIdp(upstream, ctx, arrival.demand);
    deps.render(ctx, 'upstream/newcomer', {
      title: phrase('upstream.newcomer.title'),
      provider: provider.name,
      label: labelOf(arrival),
      prospect,
      csrf: deps.csrfToken(ctx),
      action: deps.url('upstream.newcomer', { provider: provider.id, ticket, ...returnToOf(ctx) }),
      linkUrl: deps.url('upstream.confirm', { provider: provider.id, ticket }),
      backUrl: deps.url('sign-in.login', returnToOf(ctx)),
    });
  }

  return {
    name: 'upstream.newcomer',
    methods: ['GET', 'POST'],
    path: '/oauth2/providers/:provider/welcome',
    audience: 'person',
    chain: [...signInStepChain(deps), newcomer],
  };
}
