// Keeps a response, so that a browser that never saw it, or asks again, gets the same one.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from 'koa';
import { digest } from '../crypto/digest.js';
import { sentCookies } from '../http/cookies.js';
import { Refusal } from '../http/refusal.js';
import { phrase } from '../i18n/phrase.js';

/** For how many seconds a response is kept. */
export const KEPT_FOR = 10 * 60;

export interface KeptResponse {
  status: number;
  headers: Record<string, string>;
  /** `replaces` is a digest of the value that the request had. */
  cookies: { line: string; replaces: string }[];
  body?: string;
}

type HeaderValue = number | string | string[] | undefined;

const NOT_KEPT = ['set-cookie', 'content-length', 'connection'];

const linesOf = (value: HeaderValue): string[] => [value ?? []].flat().map(String);

const sentValueOf = (ctx: Context, line: string): string =>
  digest(sentCookies(ctx).find(({ name }) => line.startsWith(`${name}=`))?.value ?? '');

/** Returns a function that gives what has been answered since this call, or undefined if that is a file. */
export function watchResponse(ctx: Context): () => KeptResponse | undefined {
  const before = new Map(Object.entries(ctx.res.getHeaders()).map(([name, value]) => [name, linesOf(value)]));
  const added = (name: string): string[] =>
    linesOf(ctx.res.getHeader(name)).filter((line) => !before.get(name)?.includes(line));

  return () => {
    const { status, body, res } = ctx;
    const isJson = Array.isArray(body) || (!!body && Object.getPrototypeOf(body) === Object.prototype);
    const isFile = res.hasHeader('content-disposition') || !(body == null || typeof body === 'string' || isJson);
    if (isFile || ctx.respond === false || res.headersSent) return undefined;
    const names = res.getHeaderNames().filter((name) => !NOT_KEPT.includes(name) && added(name).length > 0);
    const text = isJson ? JSON.stringify(body) : (body as string | null | undefined);
    return {
      status,
      headers: Object.fromEntries(names.map((name) => [name, linesOf(res.getHeader(name)).join(', ')])),
      cookies: added('set-cookie').map((line) => ({ line, replaces: sentValueOf(ctx, line) })),
      body: (!isRedirect(ctx) && text) || undefined,
    };
  };
}

const isRedirect = ({ status, res }: Context): boolean => status >= 300 && status < 400 && res.hasHeader('location');

/** A cookie that has changed since is left alone, or an old form could undo a later sign-in. */
export function sendKept(ctx: Context, { status, headers, cookies, body }: KeptResponse): void {
  ctx.status = status;
  if (body !== undefined) ctx.body = body;
  ctx.set({ ...headers, 'cache-control': 'no-store' });
  for (const { line, replaces } of cookies) if (sentValueOf(ctx, line) === replaces) ctx.append('Set-Cookie', line);
}

const MAX_WAIT_MS = 20_000;

/** Asks again for as long as `look` finds an earlier request still under way, which may be at another instance. */
export async function waitForFirst<Found>(look: (hasWaited: boolean) => Promise<Found | 'running'>): Promise<Found> {
  for (let waited = 0, pause = 20; waited < MAX_WAIT_MS; pause = Math.min(500, pause * 2)) {
    const found = await look(waited > 0);
    if (found !== 'running') return found;
    await sleep(pause);
    waited += pause;
  }
  throw new Refusal(503, 'temporarily_unavailable', phrase('core.form.running'), {
    title: phrase('core.form.runningTitle'),
    headers: { 'Retry-After': '5' },
  });
}
