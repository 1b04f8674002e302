// The button on the login page, and the callback.
import type { Context } from 'koa';
import { isGenuineForm, STALE_FORM } from '../../http/csrf.js';
import { logRefusal } from '../../http/failures.js';
import { readParams } from '../../http/params.js';
import type { Route } from '../../http/routes.js';
import type { Panel } from '../contributions.js';
import { authorizationRequestOf, resumeIfNamed, type Services } from '../services.js';
import { journeyOf, onJourney } from '../sign-in/journey.js';
import { showLoginForm } from '../sign-in/login.js';
import { signInStateOf } from '../sign-in/signed-in.js';
import type { Trip } from './attempts.js';
import { ownerOf } from './identities.js';
import { welcome } from './newcomer.js';
import { showFailure, showProblem } from './problems.js';
import { callbackPath } from './provider.js';
import { admit, setOut } from './trip.js';
import type { Upstream, UpstreamOf } from './upstream.js';

export function loginPanel({ settings, url, csrfToken }: Services): Panel {
  const data = (ctx: Context): object => ({
    csrf: csrfToken(ctx),
    providers: settings.providers.map(({ id, name }) => ({
      name,
      action: url('upstream.start', { provider: id, ...journeyOf(ctx) }),
    })),
  });
  return { view: 'upstream/buttons', order: 30, data };
}

export function signInRoutes(services: Services, upstreamOf: UpstreamOf): Route[] {
  async function start(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    if (!isGenuineForm(services.web, ctx, await readParams(ctx))) {
      logRefusal(services.web, ctx, 'invalid_request', 'the CSRF token or the Origin header is wrong');
      return showLoginForm(services, ctx, { status: 403, errors: { form: STALE_FORM } });
    }
    const request = authorizationRequestOf(ctx);
    const known = (await signInStateOf(services, ctx))?.user;
    // One of our own pages sends a user whom it knows, even by one factor, to the login page only to prove it again.
    const isAgain = Boolean(known && journeyOf(ctx).next);
    // Whoever is here though their sign-in would do wants another account. Unasked, the provider gives the same one.
    const wantsAnother = known && !request?.needsLogin(known.authTime);
    await setOut(upstream, ctx, {
      login: isAgain || request?.prompt.includes('login'),
      maxAge: request?.maxAge,
      chooseAccount: wantsAnother || request?.prompt.includes('select_account'),
    });
  }

  const resume = resumeIfNamed(services);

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
      chain: [...onJourney(services), start],
    },
    {
      name: 'upstream.callback',
      methods: ['GET'],
      path: callbackPath(':provider'),
      audience: 'person',
      chain: [services.session, callback],
    },
  ];
}

async function comeBack(upstream: Upstream, ctx: Context, trip: Trip, query: string): Promise<void> {
  const { services, provider } = upstream;
  const { checks, journey, linkTo, demand, demandedAt } = trip;
  const fail = async (error: unknown): Promise<undefined> => void (await showFailure(upstream, ctx, trip, error));

  const answer = await provider.redeem(checks, query).catch(fail);
  if (!answer) return;
  const arrival = { journey, linkTo, demand, demandedAt, sub: answer.sub, authTime: answer.authTime };
  const owner = await ownerOf(services, provider.issuer, answer.sub);
  if (owner && !linkTo) return admit(upstream, ctx, owner, arrival);
  const profile = await answer.profile().catch(fail);
  if (profile) await welcome(upstream, ctx, { ...arrival, ...profile });
}
