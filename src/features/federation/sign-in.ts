// The button on the login page, and the callback.

import type { Context } from 'koa';
import type { Panel } from '../../modules/module.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { logRefusal } from '../../platform/http/failures.js';
import { readParams } from '../../platform/http/params.js';
import type { Route } from '../../platform/http/routes.js';
import type { AccountDeps } from '../account/index.js';
import {
  authorizationRequestOf,
  resumeIfNamed,
  returnToOf,
  showLoginForm,
  signInStateOf,
  signInStepChain,
} from '../login/index.js';
import type { UpstreamRequest } from './attempts.js';
import { ownerOf } from './identities.js';
import { showFailure, showProblem } from './problems.js';
import { callbackPath } from './provider.js';
import { welcome } from './sign-up.js';
import type { Upstream, UpstreamOf } from './upstream.js';
import { admit, redirectToIdp } from './upstream-request.js';

export function loginPanel({ settings, url, csrfToken }: AccountDeps): Panel {
  const data = (ctx: Context): object => ({
    csrf: csrfToken(ctx),
    providers: settings.providers.map(({ id, name }) => ({
      name,
      action: url('upstream.start', { provider: id, ...returnToOf(ctx) }),
    })),
  });
  return { page: 'login', view: 'upstream/buttons', order: 30, data };
}

export function signInRoutes(deps: AccountDeps, upstreamOf: UpstreamOf): Route[] {
  async function start(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    if (!hasValidCsrfToken(deps.web, ctx, await readParams(ctx))) {
      logRefusal(deps.web, ctx, 'invalid_request', 'the CSRF token or the Origin header is wrong');
      return showLoginForm(deps, ctx, { status: 403, errors: { form: STALE_FORM } });
    }
    const request = authorizationRequestOf(ctx);
    const known = (await signInStateOf(deps, ctx))?.user;
    // One of our own pages sends a user whom it knows, even by one factor, to the login page only to prove it again.
    const isAgain = Boolean(known && returnToOf(ctx).next);
    // Whoever is here though their sign-in would do wants another account. Unasked, the provider gives the same one.
    const wantsAnother = known && !request?.needsLogin(known.authTime);
    await redirectToIdp(upstream, ctx, {
      login: isAgain || request?.prompt.includes('login'),
      maxAge: request?.maxAge,
      chooseAccount: wantsAnother || request?.prompt.includes('select_account'),
    });
  }

  const resume = resumeIfNamed(deps);

  async function callback(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    const { querystring } = ctx;
    const trip = await upstream.trips.take(ctx, ctx.query.state);
    // A redirect URI is fixed, so it cannot carry the journey as other steps' URLs do.
    ctx.query = trip.journey;
    await resume(ctx, () =>
      trip.isOpen
        ? comeBack(upstream, ctx, trip, querystring)
        : showProblem(upstream, ctx, trip, { kind: 'over', cause: 'its answer came late, or a second time' }),
    );
  }

  return [
    {
      name: 'upstream.start',
      methods: ['POST'],
      path: '/oauth2/providers/:provider/start',
      audience: 'person',
      chain: [...signInStepChain(deps), start],
    },
    {
      name: 'upstream.callback',
      methods: ['GET'],
      path: callbackPath(':provider'),
      audience: 'person',
      chain: [deps.session, callback],
    },
  ];
}

async function comeBack(upstream: Upstream, ctx: Context, trip: UpstreamRequest, query: string): Promise<void> {
  const { deps, provider } = upstream;
  const { checks, journey, linkTo, demand, demandedAt } = trip;
  const fail = async (error: unknown): Promise<undefined> => void (await showFailure(upstream, ctx, trip, error));

  const answer = await provider.redeem(checks, query).catch(fail);
  if (!answer) return;
  const arrival = { journey, linkTo, demand, demandedAt, sub: answer.sub, authTime: answer.authTime };
  const owner = await ownerOf(deps, provider.issuer, answer.sub);
  if (owner && !linkTo) return admit(upstream, ctx, owner, arrival);
  const profile = await answer.profile().catch(fail);
  if (profile) await welcome(upstream, ctx, { ...arrival, ...profile });
}
