import type { Context } from 'koa';
import type { errors } from 'oidc-provider';
import { type Client, linkTo } from '../clients/clients.js';
import { logRefusal } from '../http/failures.js';
import { Refusal } from '../http/refusal.js';
import type { Web } from '../http/web.js';
import type { ProviderAnswer } from './call.js';
import { ourClient } from './client-metadata.js';

const CORS_HEADERS = ['origin', 'access-control-request-method', 'access-control-request-headers'];

/** The only headers that the provider gets to see. */
export function headersOf(ctx: Context, authorization = ''): Record<string, string> {
  const headers = [['authorization', authorization], ...CORS_HEADERS.map((name) => [name, ctx.get(name)])];
  return Object.fromEntries(headers.filter(([, value]) => value));
}

/** Passes the provider's answer on. One that it cannot send to the client is thrown, for the error page. */
export function sendAnswer(web: Web, ctx: Context, { status, headers, body, refusal, oidc }: ProviderAnswer): void {
  if (refusal && body === undefined) throw toRefusal(refusal, oidc.client && ourClient(oidc.client));
  if (refusal) logRefusal(web, ctx, refusal.error, causeOf(refusal));
  const { vary, ...others } = headers;
  if (vary) ctx.vary(vary);
  ctx.status = status;
  ctx.body = body;
  ctx.set({ 'X-Content-Type-Options': 'nosniff', ...others });
}

export function toRefusal(error: errors.OIDCProviderError, client: Client | undefined): Refusal {
  const description = error.error === 'invalid_client' ? 'no client has that client_id' : error.error_description;
  const message = `The app that sent you here made a request that is not valid: ${description ?? error.error}.`;
  return new Refusal(400, error.error, message, { detail: causeOf(error), wayBack: linkTo(client) });
}

function causeOf(error: errors.OIDCProviderError): string {
  // The message of an inner error, such as JSON.parse's, can quote a token.
  const isQuoting = error.cause instanceof SyntaxError;
  return [error.error_description, !isQuoting && error.error_detail].filter(Boolean).join(': ');
}
