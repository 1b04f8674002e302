// The way to a provider, and what it takes to be signed in on coming back.

import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import { isEnrolled, mustGiveSecondFactor } from '../../core/users/assurance.js';
import type { SignedInUser, User } from '../../core/users/user.js';
import { randomToken } from '../../platform/crypto/random.js';
import { addressOf } from '../../platform/http/address.js';
import { seeOther } from '../../platform/http/redirect.js';
import type { AccountDeps } from '../account/index.js';
import {
  authorizationRequestOf,
  describeFailure,
  isFresh,
  redirectBack,
  returnToOf,
  showLoginForm,
  signInAs,
} from '../login/index.js';
import type { UpstreamCallback } from './attempts.js';
import { showFailure, showProblem } from './problems.js';
import type { Demand } from './provider.js';
import type { Upstream } from './upstream.js';

// Whatever the provider's own amr and acr say, it counts as one factor.
const AMR = ['fed'];
const CLOCK_TOLERANCE = 30;

export async function redirectToIdp(upstream: Upstream, ctx: Context, demand: Demand, linkTo?: string): Promise<void> {
  upstream.limitTrips(addressOf(ctx));
  const checks = { state: randomToken(), nonce: randomToken(), verifier: randomToken() };
  const purpose = { journey: returnToOf(ctx), linkTo, demand, demandedAt: demand.login ? epochSeconds() : undefined };
  let url: string;
  try {
    url = await upstream.provider.authorizationUrl(checks, demand);
  } catch (error) {
    return showFailure(upstream, ctx, purpose, error);
  }
  await upstream.trips.keep(ctx, checks.state, { ...purpose, checks });
  seeOther(ctx, url);
}

/** A sign-in that the dispatcher would send back as too old is asked for anew, once. So nobody goes round in circles. */
export async function admit(upstream: Upstream, ctx: Context, user: User, arrival: UpstreamCallback): Promise<void> {
  const { deps } = upstream;
  const { authTime, demandedAt } = arrival;
  const isIgnored = demandedAt !== undefined && (authTime ?? 0) < demandedAt - CLOCK_TOLERANCE;
  if (isIgnored || (await isTooOld(deps, ctx, { ...user, authTime, amr: AMR }))) {
    if (demandedAt === undefined) return redirectToIdp(upstream, ctx, { login: true });
    const found = authTime === undefined ? 'is missing' : `is ${epochSeconds() - authTime} seconds old`;
    return showProblem(upstream, ctx, arrival, {
      kind: 'notFresh',
      cause: `it was asked for a new sign-in, and its auth_time ${found}`,
      fix: 'Have it honour prompt=login and max_age and send auth_time, and check both clocks.',
    });
  }
  const credential = { kind: 'link', issuer: upstream.provider.issuer, sub: arrival.sub } as const;
  const failure = await signInAs(deps, ctx, user, AMR, { authTime, credential });
  if (failure) return showLoginForm(deps, ctx, { status: 403, errors: { form: describeFailure(failure) } });
  redirectBack(deps, ctx);
}

async function isTooOld({ settings, database }: AccountDeps, ctx: Context, user: SignedInUser): Promise<boolean> {
  const request = authorizationRequestOf(ctx);
  if (request?.needsLogin(user.authTime)) return true;
  // Setting up a second factor takes a fresh sign-in.
  const needsFactor = request ? request.needsSecondFactor(user) : mustGiveSecondFactor(settings, user);
  return needsFactor && !isFresh(user) && !(await isEnrolled(database, user.id));
}
