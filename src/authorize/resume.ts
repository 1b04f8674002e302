import type { Context } from 'koa';
import { linkTo } from '../clients/client.js';
import { knownBrowserIds } from '../http/browser.js';
import { phrase } from '../http/phrase.js';
import { Refusal } from '../http/refusal.js';
import { PATHS, type Site } from '../http/site.js';
import type { ChainNeeds } from './needs.js';
import type { PendingAuthorization } from './pending.js';

/** The client id lets the error page offer the way back, once the row is gone. */
export function resumeUrlOf(site: Site, id: string, clientId: string): string {
  return site.url(PATHS.authorize, { resume: id, client_id: clientId });
}

export function resumeIdOf(ctx: Context): string | undefined {
  return [ctx.query.resume].flat()[0] || undefined;
}

export async function findPending(needs: ChainNeeds, ctx: Context, id: string): Promise<PendingAuthorization> {
  const browsers = knownBrowserIds(needs.web.site, ctx);
  const found = browsers.length > 0 && (await needs.pending.find(id, browsers));
  if (found) return found;
  throw await noLongerPending(needs, ctx);
}

export async function noLongerPending({ web, clients }: ChainNeeds, ctx: Context): Promise<Refusal> {
  const wayBack = linkTo(await clients.find(String(ctx.query.client_id)));
  if (knownBrowserIds(web.site, ctx).length === 0) {
    const message = phrase('core.otherBrowser.text');
    return new Refusal(400, 'invalid_request', message, { title: phrase('core.otherBrowser.title'), wayBack });
  }
  const message = phrase('core.signInOver.text');
  return new Refusal(400, 'invalid_request', message, { title: phrase('core.signInOver.title'), wayBack });
}
