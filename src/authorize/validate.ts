// The second link of the chain. It lets only valid requests through, and stores one that the app answers by itself.

import type { Context, Middleware } from 'koa';
import { addressOf } from '../caller/address.js';
import { callerOf } from '../caller/binding.js';
import { isLoopback } from '../config/values.js';
import { isCrossOriginPost, knownBrowserIds } from '../http/browser.js';
import { answerFailure } from '../http/failures.js';
import { noteUiLocales } from '../http/language.js';
import { readParams } from '../http/params.js';
import { phrase } from '../http/phrase.js';
import { seeOther } from '../http/redirect.js';
import { Refusal, wrongMethod } from '../http/refusal.js';
import { requestId } from '../http/request-log.js';
import { PATHS, type Site } from '../http/site.js';
import type { Validation } from '../provider/authorization.js';
import { answerUnseen } from './answer.js';
import { validateDevice } from './device.js';
import { answerDecision, refuseSilentRequest } from './handler.js';
import type { ChainNeeds } from './needs.js';
import { provideAuthorizationRequest } from './order.js';
import { type Passage, passages, startPassage, toAuthorizationRequest } from './passage.js';
import { findPending, resumeIdOf } from './resume.js';

// A posted request may be sent on as a URL, which must fit among the headers.
const LARGEST_KB = 12;

export function validateAuthorization(needs: ChainNeeds): Middleware {
  return async function validateAuthorization(ctx, next): Promise<void> {
    requestId(ctx);
    // Only our own failures get our error page. What the app's middleware throws goes to the app's error handler.
    const showFailure = (error: unknown): undefined => void answerFailure(needs.web, ctx, 'person', error);

    const passage = await open(needs, ctx).catch(showFailure);
    if (!passage) return;
    noteUiLocales(ctx, passage.valid.params);
    // Before the app's steps, so that a denial needs no sign-in and none of them can overrule it.
    if (passage.resumed?.isDenied) return answerDecision(needs, ctx, passage);
    passages.set(ctx, passage);
    provideAuthorizationRequest(ctx, toAuthorizationRequest(needs, ctx, passage));
    try {
      await next();
    } finally {
      if (!passage.reachedHandler) await suspend(needs, ctx, passage).catch(showFailure);
    }
  };
}

/** Undefined if the request has been answered. */
async function open(needs: ChainNeeds, ctx: Context): Promise<Passage | undefined> {
  const { web, authorizer } = needs;
  if (ctx.method !== 'GET' && ctx.method !== 'POST') throw wrongMethod(['GET', 'POST']);

  const id = resumeIdOf(ctx);
  if (id) return resume(needs, ctx, id);

  const params = await readParams(ctx, web.bodyParsers);
  noteUiLocales(ctx, params);
  if (params.toString().length > LARGEST_KB * 1024)
    throw new Refusal(400, 'invalid_request', phrase('core.requestTooLong', { most: LARGEST_KB }));
  if (arrivesWithoutCookies(web.site, ctx)) return void seeOther(ctx, web.site.url(PATHS.authorize, params));
  const result = await authorizer.validate(params, callerOf(ctx), ctx.res);
  return result.valid ? startPassage(result.valid) : void answerUnseen(needs, ctx, result.answer);
}

/** The body of a resumed POST is the app's own form, and is left unread. */
async function resume(needs: ChainNeeds, ctx: Context, id: string): Promise<Passage | undefined> {
  const resumed = await findPending(needs, ctx, id);
  const { device, params, startedAt, stash } = resumed;
  const result: Validation = device
    ? { valid: await validateDevice(needs, device) }
    : await needs.authorizer.validateAgain(new URLSearchParams(params));
  if (!result.valid) return void answerUnseen(needs, ctx, result.answer);
  return { valid: result.valid, id, resumed, startedAt, stash: structuredClone(stash) };
}

/** Whether `resume` would let this browser through. It answers nothing. */
export async function canResume(needs: ChainNeeds, ctx: Context, id: string): Promise<boolean> {
  const found = await needs.pending.find(id, knownBrowserIds(needs.web.site, ctx));
  if (!found) return false;
  if (!found.device) return Boolean((await needs.authorizer.validateAgain(new URLSearchParams(found.params))).valid);
  return validateDevice(needs, found.device).then(Boolean, (error) =>
    error instanceof Refusal ? false : Promise.reject(error),
  );
}

/** A POST from another site carries no SameSite=Lax cookie, and neither does 127.0.0.1 for localhost. A GET will. */
function arrivesWithoutCookies(site: Site, ctx: Context): boolean {
  if (isCrossOriginPost(site, ctx)) return true;
  const [issuer, used] = [new URL(site.origin), URL.parse(`http://${ctx.get('host')}`)];
  return !!used && isLoopback(issuer) && isLoopback(used) && used.port === issuer.port && used.host !== issuer.host;
}

async function suspend(needs: ChainNeeds, ctx: Context, passage: Passage): Promise<void> {
  const { id, valid, browser, resumed, startedAt, stash, isDenied } = passage;
  if (valid.prompt.includes('none')) return refuseSilentRequest(needs, ctx, passage);

  const pending = { params: valid.params.toString(), device: valid.device, startedAt, stash, isDenied };
  if (resumed) {
    if (isDenied || JSON.stringify(stash) !== JSON.stringify(resumed.stash)) await needs.pending.update(id, pending);
  } else if (browser) {
    needs.limitAnonymousWrites(addressOf(ctx));
    await needs.pending.create(id, browser, pending);
  }
}
