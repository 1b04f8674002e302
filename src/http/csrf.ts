import type { Context } from 'koa';
import { browserId, isCrossOriginPost, knownBrowserIds } from './browser.js';
import type { Web } from './web.js';

/** The value of a form's hidden `csrf` field. */
export function csrfToken({ site, keyring }: Web, ctx: Context): string {
  return keyring.sign('csrf', browserId(site, ctx));
}

export function isGenuineForm({ site, keyring }: Web, ctx: Context, form: URLSearchParams): boolean {
  const token = form.get('csrf') ?? '';
  return !isCrossOriginPost(site, ctx) && knownBrowserIds(site, ctx).some((id) => keyring.verify('csrf', id, token));
}

export const STALE_FORM = 'That form had expired, so nothing was changed. Try again, with cookies allowed.';
