// The two requests that a busy server gets most are answered without the provider, which would take most of their time.
// A shortcut only ever says yes, by the same rules as the provider's hooks. What it does not fully understand, and
// whatever must be refused, it hands over, so that each refusal has one author.
import type { Context } from 'koa';
import type { Client } from '../../../core/clients/client.js';
import { hasSecret } from '../../../core/clients/settings.js';
import type { Call } from '../call.js';
import { type CheckSecret, checkSecretOnce } from '../client-authentication.js';
import type { ProviderDeps } from '../deps.js';

export interface PlainRequest {
  ctx: Context;
  params: URLSearchParams;
  call: Call;
}

/** The body of a 200, or undefined to hand the request over. */
export type Shortcut = (request: PlainRequest) => Promise<object | undefined>;

/** The client, if the request has its right secret and nothing but the `known` parameters. */
export async function plainClient(
  { clients }: ProviderDeps,
  checkSecret: CheckSecret,
  { ctx, params, call }: PlainRequest,
  known: readonly string[],
): Promise<Client | undefined> {
  if (ctx.req.headers.dpop || ctx.req.headers.origin) return undefined;
  for (const name of params.keys())
    if (name !== 'client_id' && name !== 'client_secret' && !known.includes(name)) return undefined;
  const [named, secret] = [params.get('client_id'), params.get('client_secret')];
  const id = call.basic?.id ?? named;
  // Exactly one way of authenticating, and one client.
  if (!id || Boolean(call.basic) === Boolean(secret) || (named && named !== id)) return undefined;

  const client = await clients.find(id);
  if (!client || !hasSecret(client.metadata)) return undefined;
  return (await checkSecretOnce(checkSecret, call, id, secret ?? '')) ? client : undefined;
}
