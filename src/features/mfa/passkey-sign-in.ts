// A passkey alone, from the login page.

import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import { PATHS } from '../../core/paths.js';
import type { Panel } from '../../modules/module.js';
import { addressOf } from '../../platform/http/address.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { AccountDeps } from '../account/index.js';
import { describeFailure, redirectBack, returnToOf, showLoginForm, signInAs, signInStepChain } from '../login/index.js';
import { checkAssertion, requestOptions } from './passkey-assertion.js';

export function passkeyLoginPanel(deps: AccountDeps): Panel {
  return {
    page: 'login',
    view: 'factors/partials/login',
    order: 10,
    data: (ctx) => ({ action: deps.url('factors.passkeyLogin', returnToOf(ctx)), csrf: deps.csrfToken(ctx) }),
  };
}

export function passkeyLoginRoutes(deps: AccountDeps): Route[] {
  const { web, users } = deps;

  /** Apart from the page, which may stay open for longer than a challenge lasts. */
  function giveOptions(ctx: Context): void {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = requestOptions(deps, ctx);
  }

  async function signInWithPasskey(ctx: Context): Promise<void> {
    const form = await readParams(ctx);
    if (!hasValidCsrfToken(web, ctx, form))
      return showLoginForm(deps, ctx, { status: 403, errors: { form: STALE_FORM } });
    const proof = await checkAssertion(deps, ctx, form);
    const user = proof && (await users.find(proof.subject));
    if (!user) {
      deps.events.emit('signIn.failed', { code: 'wrong_credentials', address: addressOf(ctx) });
      return showLoginForm(deps, ctx, { status: 400, errors: { form: phrase('factors.passkey.notKnown') } });
    }
    if (!proof.standsAlone)
      return showLoginForm(deps, ctx, { status: 403, errors: { form: phrase('factors.passkey.needsPassword') } });
    const credential = { kind: 'passkey', id: proof.id } as const;
    const failed = await signInAs(deps, ctx, user, [...proof.amr, 'mfa'], { authTime: epochSeconds(), credential });
    if (failed) return showLoginForm(deps, ctx, { status: 403, errors: { form: describeFailure(failed) } });
    redirectBack(deps, ctx);
  }

  const [path, onlyIf] = [`${PATHS.login}/passkey`, deps.hasLoginPage];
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
      chain: [...signInStepChain(deps), signInWithPasskey],
      onlyIf,
    },
  ];
}
