import type { Context } from 'koa';
import { phrase } from '../i18n/phrase.js';
import { browserId, isCrossOriginPost, knownBrowserIds } from './browser.js';
import { logRefusal } from './failures.js';
import { readParams } from './params.js';
import { Refusal, wrongMethod } from './refusal.js';
import type { Web } from './web.js';

/** The value of a form's hidden `csrf` field. */
export function csrfToken({ site, keyring }: Web, ctx: Context): string {
  return keyring.sign('csrf', browserId(site, ctx));
}

export function hasValidCsrfToken({ site, keyring }: Web, ctx: Context, form: URLSearchParams): boolean {
  const token = form.get('csrf') ?? '';
  return !isCrossOriginPost(site, ctx) && knownBrowserIds(site, ctx).some((id) => keyring.verify('csrf', id, token));
}

export const STALE_FORM = phrase('core.staleForm');
const CAUSE = 'the CSRF token or the Origin header is wrong';

/** Like `hasValidCsrfToken`, and logs a refusal. Use it where the page shows the form again. */
export function checkCsrfToken(web: Web, ctx: Context, form: URLSearchParams): boolean {
  const isValid = hasValidCsrfToken(web, ctx, form);
  if (!isValid) logRefusal(web, ctx, 'invalid_request', CAUSE);
  return isValid;
}

/** Reads a form and refuses it if its CSRF token is wrong. Use it where the page has no input to preserve. */
export async function readCsrfCheckedForm(web: Web, ctx: Context): Promise<URLSearchParams> {
  if (ctx.method !== 'POST') throw wrongMethod(['POST']);
  return requireCsrfToken(web, ctx, await readParams(ctx));
}

export function requireCsrfToken(web: Web, ctx: Context, form: URLSearchParams): URLSearchParams {
  if (hasValidCsrfToken(web, ctx, form)) return form;
  throw new Refusal(403, 'invalid_request', STALE_FORM, { detail: CAUSE });
}
