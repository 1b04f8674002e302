import type { Context } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { logRefusal } from '../../platform/http/failures.js';
import { Refusal, toErrorDescription } from '../../platform/http/refusal.js';
import type { Web } from '../../platform/http/web.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { ProviderAnswer } from './call.js';

const PASSED_ON = ['dpop', 'origin', 'access-control-request-method', 'access-control-request-headers'];

/** What a browser app may read of an answer, beside the headers that it always can. */
export const EXPOSED_HEADERS = {
  'Access-Control-Expose-Headers': 'WWW-Authenticate, DPoP-Nonce, Retry-After, X-Request-Id',
};

/** The only headers that the provider gets to see. */
export function headersOf(ctx: Context, authorization = ''): Record<string, string> {
  const headers = [['authorization', authorization], ...PASSED_ON.map((name) => [name, ctx.get(name)])];
  return Object.fromEntries(headers.filter(([, value]) => value));
}

export type Answer = Omit<ProviderAnswer, 'oidc'>;

/** A shortcut's answer, as the provider would have given it. */
export function plainAnswer(body: object | undefined): Answer | undefined {
  return body && { status: 200, headers: { vary: 'Origin' }, body };
}

/** Passes the provider's answer on. One that it cannot send to the client is thrown, for the error page. */
export function sendAnswer(web: Web, ctx: Context, answer: Answer): void {
  const { status, headers, body, refusal } = answer;
  if (refusal && body === undefined) throw toErrorPage(refusal, linkTo(answer.client));
  if (refusal)
    logRefusal(web, ctx, refusal.code, refusal.options.detail ?? refusal.message, {
      ...refusal.options,
      description: refusal.message,
    });
  const { vary, ...others } = refusal ? withDescription(headers, toErrorDescription(refusal.message)) : headers;
  const { response, res } = ctx;
  if (vary && res.hasHeader('vary')) response.vary(vary);
  else if (vary) res.setHeader('Vary', vary);
  response.status = status;
  // Koa would look the type up.
  if (body && typeof body === 'object') res.setHeader('Content-Type', 'application/json; charset=utf-8');
  response.body =
    refusal && typeof body === 'object'
      ? { ...body, error: refusal.code, error_description: toErrorDescription(refusal.message) }
      : body;
  res.setHeader('X-Content-Type-Options', 'nosniff');
  response.set(others);
  // Koa calls an empty body text, and oidc-client-ts refuses any type but JSON.
  if (body === '') ctx.remove('Content-Type');
  if (others['access-control-allow-origin']) ctx.set(EXPOSED_HEADERS);
}

/** Many libraries show only the challenge, and a browser brings only the redirect. So these get our words too. */
function withDescription(headers: Record<string, string>, description: string): Record<string, string> {
  const { location, 'www-authenticate': challenge } = headers;
  const encoded = new URLSearchParams({ error_description: description });
  return {
    ...headers,
    ...(challenge && {
      'www-authenticate': challenge.replace(
        /error_description="(\\.|[^"\\])*"/g,
        () => `error_description="${description}"`,
      ),
    }),
    // The last error in the address is ours: the query that the client registered comes before it.
    ...(location && {
      location: location.replace(
        /^(.*[?&#]error=[^&#]*)(&error_description=[^&#]*)?/,
        (_all, head) => `${head}&${encoded}`,
      ),
    }),
  };
}

/** A client's fault, told to the person who was sent here by it. */
export function toErrorPage({ code, message, options }: Refusal, wayBack: Refusal['options']['wayBack']): Refusal {
  const sentence = phrase('core.error.invalidRequest', { cause: message.replace(/\.$/, '') });
  return new Refusal(400, code, sentence, { ...options, wayBack });
}
