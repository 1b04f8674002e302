import type { Context } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { PATHS } from '../../core/paths.js';
import { knownBrowserIds } from '../../platform/http/browser.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Site } from '../../platform/http/site.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { ChainDeps } from './deps.js';
import type { PendingAuthorization } from './pending.js';

/** The client id lets the error page offer the way back, once the row is gone. */
export function resumeUrlOf(site: Site, id: string, clientId: string): string {
  return site.url(PATHS.authorize, { resume: id, client_id: clientId });
}

export function resumeIdOf(ctx: Context): string | undefined {
  return [ctx.query.resume].flat()[0] || undefined;
}

export async function findPending(deps: ChainDeps, ctx: Context, id: string): Promise<PendingAuthorization> {
  const browsers = knownBrowserIds(deps.web.site, ctx);
  const found = browsers.length > 0 && (await deps.pending.find(id, browsers));
  if (found) return found;
  throw await noLongerPending(deps, ctx);
}

export async function noLongerPending({ web, clients }: ChainDeps, ctx: Context): Promise<Refusal> {
  const wayBack = linkTo(await clients.find(String(ctx.query.client_id)));
  if (knownBrowserIds(web.site, ctx).length === 0) {
    const message = phrase('core.otherBrowser.text');
    return new Refusal(400, 'invalid_request', message, { title: phrase('core.otherBrowser.title'), wayBack });
  }
  const message = phrase('core.signInOver.text');
  return new Refusal(400, 'invalid_request', message, { title: phrase('core.signInOver.title'), wayBack });
}
