// A passkey alone, from the login page.

import type { Context } from 'koa';
import { addressOf } from '../../caller/address.js';
import { isGenuineForm, STALE_FORM } from '../../http/csrf.js';
import { readParams } from '../../http/params.js';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import { PATHS } from '../../http/site.js';
import { epochSeconds } from '../../tokens/time.js';
import type { Panel } from '../contributions.js';
import type { Services } from '../services.js';
import { describeFailure } from '../sign-in/failure.js';
import { goOn, journeyOf, onJourney } from '../sign-in/journey.js';
import { showLoginForm } from '../sign-in/login.js';
import { signInAs } from '../sign-in/signed-in.js';
import { checkAssertion, requestOptions } from './assertion.js';

export function passkeyLoginPanel(services: Services): Panel {
  return {
    view: 'factors/partials/login',
    order: 10,
    data: (ctx) => ({ action: services.url('factors.passkeyLogin', journeyOf(ctx)), csrf: services.csrfToken(ctx) }),
  };
}

export function passkeyLoginRoutes(services: Services): Route[] {
  const { web, users } = services;

  /** Apart from the page, which may stay open for longer than a challenge lasts. */
  function giveOptions(ctx: Context): void {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = requestOptions(services, ctx);
  }

  async function signInWithPasskey(ctx: Context): Promise<void> {
    const form = await readParams(ctx);
    if (!isGenuineForm(web, ctx, form))
      return showLoginForm(services, ctx, { status: 403, errors: { form: STALE_FORM } });
    const proof = await checkAssertion(services, ctx, form);
    const user = proof && (await users.find(proof.subject));
    if (!user) {
      web.events.emit('signIn.failed', { code: 'wrong_credentials', address: addressOf(ctx) });
      return showLoginForm(services, ctx, { status: 400, errors: { form: phrase('factors.passkey.notKnown') } });
    }
    if (!proof.standsAlone)
      return showLoginForm(services, ctx, { status: 403, errors: { form: phrase('factors.passkey.needsPassword') } });
    const credential = { kind: 'passkey', id: proof.id } as const;
    const failed = await signInAs(services, ctx, user, [...proof.amr, 'mfa'], { authTime: epochSeconds(), credential });
    if (failed) return showLoginForm(services, ctx, { status: 403, errors: { form: describeFailure(failed) } });
    goOn(services, ctx);
  }

  const [path, onlyIf] = [`${PATHS.login}/passkey`, services.hasLoginPage];
  return [
    {
      name: 'factors.passkeyOptions',
      methods: ['GET'],
      path: `${path}/options`,
      audience: 'program',
      chain: [giveOptions],
      onlyIf,
    },
    {
      name: 'factors.passkeyLogin',
      methods: ['POST'],
      path,
      audience: 'person',
      chain: [...onJourney(services), signInWithPasskey],
      onlyIf,
    },
  ];
}
