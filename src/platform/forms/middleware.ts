// The form mechanism, which stands before every route for people. A posted form with a valid token (token.ts) runs
// once (submissions.ts), and each request that carries it gets the first one's answer (responses.ts). That answer is
// always a redirect: a page with which the route answers is stored, and results.ts shows it at the redirect's address.
// Handlers reach the mechanism through current.ts.

import type { Context, Middleware, Next } from 'koa';
import { hmac } from '../crypto/digest.js';
import { randomId } from '../crypto/random.js';
import type { Queryable } from '../database/database.js';
import { networkOf } from '../http/address.js';
import { connectionClosed } from '../http/body.js';
import { isCrossOriginPost, knownBrowserIds } from '../http/browser.js';
import { answerFailure, asksToReload } from '../http/failures.js';
import { createLocalThrottle } from '../http/local-throttle.js';
import { seeOther } from '../http/redirect.js';
import { tooManyRequests } from '../http/refusal.js';
import { requestId } from '../http/request-log.js';
import { phrase } from '../i18n/phrase.js';
import { describeError } from '../log/logger.js';
import { type CurrentForm, currentForms, NOTICE, RESULT, withoutResult, withResult } from './current.js';
import { hasSignedOut, ownerOf } from './owner.js';
import { peekForm } from './peek.js';
import { KEPT_FOR, type KeptResponse, sendKept, waitForFirst, watchResponse } from './responses.js';
import { completePage, type Place, type ResultDeps, showPage } from './results.js';
import { createSubmissions, type Outcome } from './submissions.js';
import { issuedTokens, readToken } from './token.js';

/** Signing in again can take a password reset by mail. */
const UNSENT_KEPT_FOR = 3 * KEPT_FOR;

/** Behind an app's own login nobody knows when a result's user has gone, so it outlasts only a double click. */
const UNOWNED_KEPT_FOR = 20;

/** A larger outcome counts as several forms against the limit. */
const BYTES_PER_COUNT = 16 * 1024;

export interface FormDeps extends Omit<ResultDeps, 'submissions'> {
  database: Queryable;
  hasLoginPage(): boolean;
  /** How many forms one user or address may post in a window of so many seconds. */
  throttle: { limit: number; window: number };
}

/** A user's forms are counted for them, so that strangers at their address cannot hold them up. */
const senderOf = (ctx: Context, { token }: CurrentForm): string => token.owner ?? networkOf(ctx);

export type Forms = (placeOf: (ctx: Context) => Place) => Middleware;

export function createForms({ database, throttle, ...rest }: FormDeps): Forms {
  const { web } = rest;
  const submissions = createSubmissions(database, web.keyring);
  const deps = { ...rest, submissions };
  const counts = createLocalThrottle(throttle.limit, throttle.window);

  async function actOnce(ctx: Context, form: CurrentForm, next: Next): Promise<void> {
    const wait = counts.wait(senderOf(ctx, form));
    if (wait > 0) throw tooManyRequests(phrase('core.tooMany.forms'), wait);
    counts.count(senderOf(ctx, form));

    const claim = await waitForFirst((hasWaited) => submissions.claim(form, hasWaited));
    if (claim === 'acted') return seeOther(ctx, withResult(form.url, RESULT, form.id));
    if (claim !== 'first') return sendKept(ctx, claim.response);

    currentForms.set(ctx, form);
    const answered = watchResponse(ctx);
    const appsSession = ctx.session;
    // A route that reads the request's stream itself gets that stream's error when the connection closes.
    await next().catch((error) =>
      answerFailure(web, ctx, 'person', error === ctx.req.errored ? connectionClosed() : error),
    );
    // An app's koa-session would write its cookie only after the answer has been kept.
    await appsSession?.manuallyCommit?.();
    await completePage(web, ctx, form);
    // If the outcome cannot be stored, the route's own answer is still true, and may hold the only copy of a secret.
    await conclude(ctx, form, answered()).catch((error) =>
      web.log.warn({ requestId: requestId(ctx), ...describeError(error) }, "a form's outcome could not be stored"),
    );
    // The answer says that the other request's change is made, which holds only once the standby has it.
    if (form.isOvertaken) await submissions.find(form.id, [form.browser]);
  }

  async function conclude(ctx: Context, form: CurrentForm, answer: KeptResponse | undefined): Promise<void> {
    // A download leaves its page open, and may be asked for again.
    if (!answer) return submissions.release(form, { evenIfActed: true });
    if (form.isOvertaken || (asksToReload(ctx) && !form.result.data)) return submissions.release(form);

    const outcome = outcomeOf(ctx, form, answer);
    const isRefused = outcome.unsent !== undefined || (answer.status >= 400 && answer.status < 500);
    // A double click closes the first request's connection, and Node drops its unread body. The second one has it.
    if (isRefused && ctx.req.readableAborted) return submissions.release(form, { evenIfActed: true });
    const refilledFrom = URL.parse(ctx.get('referer'))?.searchParams.get(NOTICE) ?? undefined;
    const bytes = await submissions.finish(form, outcome, { seconds: lifetimeOf(outcome), isRefused, refilledFrom });
    for (let counted = BYTES_PER_COUNT; counted < bytes; counted += BYTES_PER_COUNT) counts.count(senderOf(ctx, form));
    if (outcome.response !== answer) seeOther(ctx, outcome.response.headers.location ?? '');
  }

  function lifetimeOf({ unsent, page, owner }: Outcome): number {
    if (unsent) return UNSENT_KEPT_FOR;
    return page && page.status < 400 && !owner && !rest.hasLoginPage() ? UNOWNED_KEPT_FOR : KEPT_FOR;
  }

  function outcomeOf(ctx: Context, form: CurrentForm, answer: KeptResponse): Outcome {
    const { id, url, token, result, resultUrl = url } = form;
    // A refusal goes to whoever sent the form, who may be signing in anew.
    const ownerOfForm =
      token.owner && answer.status < 400 && !hasSignedOut(ctx) ? { tag: token.owner, isComplete: true } : undefined;
    const owner = (result.unsent ? undefined : ownerOf(web.keyring, ctx)) ?? ownerOfForm;
    if (answer.body === undefined) return { ...result, owner, response: answer };
    const response = { status: 303, headers: { location: withResult(resultUrl, RESULT, id) }, cookies: answer.cookies };
    const page = result.data ? undefined : { ...answer, cookies: [], tokens: [...issuedTokens(ctx).values()] };
    return { ...result, page, owner, response };
  }

  async function post(ctx: Context, { url, hasPage }: Place, next: Next): Promise<void> {
    const mayBeOurs = !isCrossOriginPost(web.site, ctx) && knownBrowserIds(web.site, ctx).length > 0;
    const posted = mayBeOurs ? await peekForm(ctx) : undefined;
    const token = posted && readToken(web, ctx, posted.fields);
    if (!token) return next().then(() => completePage(web, ctx, { url }));
    // The key is the browser's id, which the database does not hold, because the content can include a password.
    const id = hmac(Buffer.from(token.browser), `${withoutResult(url)} ${posted.content}`);
    const attempt = randomId(12, 'base64url');
    return actOnce(ctx, { id, attempt, browser: token.browser, token, posted, url, hasPage, result: {} }, next);
  }

  return (placeOf) =>
    async function forms(ctx, next): Promise<void> {
      if (ctx.method === 'GET') return showPage(deps, ctx, placeOf(ctx), next);
      return ctx.method === 'POST' ? post(ctx, placeOf(ctx), next) : next();
    };
}
