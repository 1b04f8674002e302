// A passkey alone, from the login page.

import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import { PATHS } from '../../core/paths.js';
import type { Panel } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import { addressOf } from '../../platform/http/address.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { describeFailure } from '../login/failure.js';
import { showLoginForm } from '../login/login.js';
import { redirectBack, returnToOf, signInStepChain } from '../login/return-to.js';
import { signInAs } from '../login/signed-in.js';
import { checkAssertion, requestOptions } from './passkey-assertion.js';

export function passkeyLoginPanel(services: Services): Panel {
  return {
    view: 'factors/partials/login',
    order: 10,
    data: (ctx) => ({ action: services.url('factors.passkeyLogin', returnToOf(ctx)), csrf: services.csrfToken(ctx) }),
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
    if (!hasValidCsrfToken(web, ctx, form))
      return showLoginForm(services, ctx, { status: 403, errors: { form: STALE_FORM } });
    const proof = await checkAssertion(services, ctx, form);
    const user = proof && (await users.find(proof.subject));
    if (!user) {
      services.events.emit('signIn.failed', { code: 'wrong_credentials', address: addressOf(ctx) });
      return showLoginForm(services, ctx, { status: 400, errors: { form: phrase('factors.passkey.notKnown') } });
    }
    if (!proof.standsAlone)
      return showLoginForm(services, ctx, { status: 403, errors: { form: phrase('factors.passkey.needsPassword') } });
    const credential = { kind: 'passkey', id: proof.id } as const;
    const failed = await signInAs(services, ctx, user, [...proof.amr, 'mfa'], { authTime: epochSeconds(), credential });
    if (failed) return showLoginForm(services, ctx, { status: 403, errors: { form: describeFailure(failed) } });
    redirectBack(services, ctx);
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
      chain: [...signInStepChain(services), signInWithPasskey],
      onlyIf,
    },
  ];
}
