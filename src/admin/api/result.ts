// From an operation's result to a response.
import type { Context } from 'koa';
import { ENDPOINTS, type Endpoint } from './endpoints.js';

/** `base` is the API's public URL. */
export function sendResult(ctx: Context, base: string, endpoint: Endpoint, result: unknown): void {
  ctx.status = endpoint.status;
  ctx.body = result;
  if (!hasLocation(endpoint)) return;
  const { id, client_id = id } = Object(result);
  ctx.set('Location', `${base}${endpoint.path}/${encodeURIComponent(client_id)}`);
}

/** Whether it creates something that has an address of its own. */
export function hasLocation({ name }: Endpoint): boolean {
  return name.endsWith(' create') && ENDPOINTS.some((each) => each.name === name.replace(/create$/, 'show'));
}
