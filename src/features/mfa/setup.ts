// Adding a factor, which is the same during a sign-in and in the account but for the pages around it.

import type { Context, Middleware } from 'koa';
import { endSessions } from '../../core/sessions/end-sessions.js';
import { sessionOf } from '../../core/sessions/session.js';
import { hasSecondFactor } from '../../core/users/assurance.js';
import { identityOf } from '../../core/users/user.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams, refuseRepeats } from '../../platform/http/params.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { type AccountDeps, changeAccount, limitChange } from '../account/index.js';
import { signInOf } from '../login/index.js';
import { checkRegistration, creationOptions } from './passkey-registration.js';
import { LONGEST_NAME } from './passkeys.js';
import { qrCodeOf } from './qr-code.js';
import { raiseSignIn } from './step.js';
import { addFactor, type FactorKind, listFactors, type NewFactor } from './store.js';
import { confirmTotp, newSeed, otpauthUri } from './totp.js';

const OFFERED_SEED = 'grantry offered seed';

export interface Surroundings {
  /** Shows the form for a kind, which posts back to its own route. */
  show(ctx: Context, kind: FactorKind, data: object, status: number): Promise<void> | void;
  /** With recovery codes, the factor was the user's first. */
  finish(ctx: Context, kind: FactorKind, recoveryCodes?: string[]): Promise<void> | void;
}

export function totpSetup(deps: AccountDeps, around: Surroundings): Middleware {
  const { web, settings, database } = deps;
  return async function setUpTotp(ctx): Promise<void> {
    const { user } = signInOf(ctx);
    const seed = await offeredSeed(deps, ctx);
    async function show(status: number, errors: { form?: Text; field?: Text }): Promise<void> {
      const uri = await otpauthUri(seed, settings.branding.name, identityOf(user));
      const replaces = (await listFactors(database, user.id)).some(({ kind }) => kind === 'totp');
      const page = { title: phrase('factors.totp.setUp'), key: seed.match(/.{4}/g)?.join(' '), uri, errors };
      await around.show(ctx, 'totp', { ...page, replaces, qr: await qrCodeOf(uri) }, status);
    }
    if (ctx.method !== 'POST') return show(200, {});

    const form = refuseRepeats(await readParams(ctx));
    if (!hasValidCsrfToken(web, ctx, form)) return show(403, { form: STALE_FORM });
    const factor = await confirmTotp(web.keyring, { subject: user.id, seed }, form.get('code') ?? '');
    if (!factor) return show(400, { field: phrase('factors.totp.wrong') });
    if (!(await add(deps, ctx, around, factor, ['otp']))) await show(409, { form: phrase('factors.setup.changed') });
  };
}

/** It stays the same for one sign-in: a phone may reload the page while its user is in the authenticator app. */
async function offeredSeed({ web: { keyring } }: AccountDeps, ctx: Context): Promise<string> {
  const [session, signIn] = [sessionOf(ctx), signInOf(ctx).id];
  // Sealed, because the session may be a cookie of the app's.
  const offered = await keyring.open<{ signIn: string; seed: string }>('offered seed', session[OFFERED_SEED] ?? '');
  if (offered?.signIn === signIn) return offered.seed;
  const seed = await newSeed();
  session[OFFERED_SEED] = await keyring.seal('offered seed', { signIn, seed });
  return seed;
}

export function passkeySetup(deps: AccountDeps, around: Surroundings): Middleware {
  return async function setUpPasskey(ctx): Promise<void> {
    const form = ctx.method === 'POST' ? refuseRepeats(await readParams(ctx)) : undefined;
    async function show(status: number, error?: Text): Promise<void> {
      const page = { title: phrase('factors.passkey.add'), name: form?.get('name'), longestName: LONGEST_NAME, error };
      await around.show(ctx, 'passkey', { ...page, options: await creationOptions(deps, ctx) }, status);
    }
    if (!form) return show(200);

    if (!hasValidCsrfToken(deps.web, ctx, form)) return show(403, STALE_FORM);
    const made = await checkRegistration(deps, ctx, form);
    if (!made) return show(400, phrase('factors.passkey.notAdded'));
    if (!(await add(deps, ctx, around, made.factor, made.amr))) await show(409, phrase('factors.setup.changed'));
  };
}

/** False if nothing was added, and the request is still to be answered. */
async function add(
  deps: AccountDeps,
  ctx: Context,
  around: Surroundings,
  factor: NewFactor,
  amr: string[],
): Promise<boolean> {
  const { id, user } = signInOf(ctx);
  await limitChange(deps, ctx);
  const added = await changeAccount(deps, ctx, async (transaction, announce) => {
    // Another browser may have set up a factor since the dispatcher let this one through.
    const stored = await addFactor(transaction, user.id, factor, { onlyAsFirst: !hasSecondFactor(user.amr) });
    if (stored) await announce(`${factor.kind}_added`);
    if (stored?.recoveryCodes) await endSessions(transaction, { cause: 'second_factor', subject: user.id, except: id });
    return stored;
  });
  if (!added) return false;
  if (factor.kind === 'totp') delete sessionOf(ctx)[OFFERED_SEED];
  if (added.recoveryCodes && !(await raiseSignIn(deps, ctx, amr))) return true;
  await around.finish(ctx, factor.kind, added.recoveryCodes);
  return true;
}
