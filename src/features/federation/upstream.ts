// The two ends of an upstream sign-in: redirecting to the provider, and signing in the user who has come back.

import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import { isEnrolled, mustGiveSecondFactor } from '../../core/users/assurance.js';
import type { SignedInUser, User } from '../../core/users/user.js';
import { randomToken } from '../../platform/crypto/random.js';
import { addressOf } from '../../platform/http/address.js';
import { type AddressLimit, limitByAddress } from '../../platform/http/address-limit.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import { phrase } from '../../platform/i18n/phrase.js';
import {
  authorizationRequestOf,
  describeFailure,
  isFresh,
  redirectBack,
  returnToOf,
  showLoginError,
  signInAs,
  signInStateOf,
} from '../login/index.js';
import { askToConfirmSignIn } from '../mail/index.js';
import { type Attempts, createAttempts, type UpstreamCallback, type UpstreamRequest } from './attempts.js';
import { standInFor } from './freshness.js';
import { createIdentityProvider, type IdentityProvider, type UpstreamPrompt } from './identity-provider.js';
import type { FederationDeps } from './index.js';
import { showFailure, showProblem } from './problems.js';
import { signInProviders } from './settings.js';

/** One upstream provider, with all that its routes need. */
export interface Upstream {
  deps: FederationDeps;
  provider: IdentityProvider;
  /** All providers through which users sign in. */
  providers: IdentityProvider[];
  requests: Attempts<UpstreamRequest>;
  callbacks: Attempts<UpstreamCallback>;
  limitRequests: AddressLimit;
}

/** Returns the provider that a route's `:provider` names. */
export type UpstreamOf = (ctx: Context) => Upstream;

export function createUpstreams(deps: FederationDeps): UpstreamOf {
  const { throttle } = deps.settings;
  const limitRequests = limitByAddress(throttle.pendingAuthorizations, throttle.window, phrase('core.tooMany.signIns'));
  const providers = signInProviders(deps.settings).map((given) => createIdentityProvider(deps, given));
  const all = providers.map((provider) => ({
    deps,
    provider,
    providers,
    // The words `trip` and `arrival` are part of the stored keys.
    requests: createAttempts<UpstreamRequest>(deps, `trip ${provider.issuer}`),
    callbacks: createAttempts<UpstreamCallback>(deps, `arrival ${provider.issuer}`),
    limitRequests,
  }));
  return (ctx) => {
    const found = all.find(({ provider }) => provider.id === ctx.params.provider);
    if (found) return found;
    throw new Refusal(404, 'not_found', phrase('core.notFound.text'), {
      title: phrase('core.notFound.title'),
      detail: 'no provider has this id',
      wayBack: { href: deps.url('sign-in.login'), label: phrase('upstream.backToSignIn') },
    });
  };
}

// An upstream sign-in counts as one factor, whatever the provider's own amr and acr say.
const AMR = ['fed'];
const CLOCK_TOLERANCE = 30;

export async function redirectToIdp(
  upstream: Upstream,
  ctx: Context,
  demand: UpstreamPrompt,
  linkTo?: string,
): Promise<void> {
  upstream.limitRequests(addressOf(ctx));
  const checks = { state: randomToken(), nonce: randomToken(), verifier: randomToken() };
  const attempt = { journey: returnToOf(ctx), linkTo, demand, demandedAt: demand.login ? epochSeconds() : undefined };
  const url = await upstream.provider
    .authorizationUrl(checks, demand)
    .catch((error) => showFailure(upstream, ctx, attempt, error));
  if (!url) return;
  await upstream.requests.save(ctx, checks.state, { ...attempt, checks });
  seeOther(ctx, url);
}

/** Signs the user in. If auth_time is too old, it asks the provider once more and then fails, to avoid a loop. */
export async function completeSignIn(
  upstream: Upstream,
  ctx: Context,
  user: User,
  callback: UpstreamCallback,
  { isNew = false } = {},
): Promise<void> {
  const { deps, provider } = upstream;
  const { authTime, demandedAt } = callback;
  const { confirmedAt, mailTo } = await standInFor(upstream, user, callback, isNew);
  const signedIn = { ...user, authTime, amr: AMR };
  const isStale = !isFresh({ user: signedIn, confirmedAt });
  const isIgnored = demandedAt !== undefined && (authTime ?? 0) < demandedAt - CLOCK_TOLERANCE;
  // Setting up a second factor takes a fresh sign-in.
  const cannotEnrol = isStale && (await mustEnrol(deps, ctx, signedIn));
  const lacksProof = !mailTo && (cannotEnrol || (isIgnored && !confirmedAt));
  if (lacksProof || authorizationRequestOf(ctx)?.needsLogin(authTime)) {
    if (provider.canReauthenticate === false) {
      const cause =
        'it cannot prove a new sign-in, and the client asks for one or the user has a better way to give one';
      return showProblem(upstream, ctx, callback, { kind: 'neverFresh', cause });
    }
    if (demandedAt === undefined) return redirectToIdp(upstream, ctx, { login: true });
    const found = authTime === undefined ? 'is missing' : `is ${epochSeconds() - authTime} seconds old`;
    return showProblem(upstream, ctx, callback, {
      kind: 'notFresh',
      cause: `it was asked for a new sign-in, and its auth_time ${found}`,
      fix: 'Have it honour prompt=login and max_age and send auth_time, and check both clocks. If it cannot, set its canReauthenticate to false.',
    });
  }
  // One of our own pages has sent this user to sign in again.
  const isAgain = mailTo && returnToOf(ctx).next && (await signInStateOf(deps, ctx))?.user.id === user.id;
  const credential = { kind: 'link', issuer: provider.issuer, sub: callback.sub } as const;
  const failure = await signInAs(deps, ctx, user, AMR, { authTime, confirmedAt, credential });
  if (failure) return showLoginError(deps, ctx, 403, describeFailure(failure));
  if (mailTo && isStale && (isAgain || cannotEnrol)) return askToConfirmSignIn(deps, ctx, user.id, mailTo);
  redirectBack(deps, ctx);
}

async function mustEnrol({ settings, database }: FederationDeps, ctx: Context, user: SignedInUser): Promise<boolean> {
  const request = authorizationRequestOf(ctx);
  const needsFactor = request ? request.needsSecondFactor(user) : mustGiveSecondFactor(settings, user);
  return needsFactor && !(await isEnrolled(database, user.id));
}
