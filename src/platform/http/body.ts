import { on } from 'node:events';
import type { Context } from 'koa';
import getRawBody from 'raw-body';
import { badRequest, Refusal } from './refusal.js';

export const BODY_LIMIT = 56 * 1024;
const UTF8 = new TextDecoder('utf-8', { fatal: true });

/** An empty body is undefined. `parsed` is set if the app's own parser read the body first and kept no text. */
export type Body = { text: string; parsed?: never } | { text?: never; parsed: unknown } | undefined;

/** The one place that reads a request's body, with the one limit for every content type. */
export async function readBody(ctx: Context): Promise<Body> {
  const { req } = ctx;
  const { headers } = req;
  const length = Number(headers['content-length'] ?? (headers['transfer-encoding'] === undefined ? 0 : Number.NaN));
  if (length === 0) return undefined;
  if (length > BODY_LIMIT) throw tooLarge();
  if (req.readableEnded) return req.readableDidRead ? bodyParsedByApp(ctx) : undefined;
  if (!/^(identity|utf-?8)?$/i.test(headers['content-encoding'] ?? '')) {
    throw new Refusal(415, 'invalid_request', 'Send the body without Content-Encoding.');
  }
  // The app's middleware may have paused the stream.
  const bytes = await getRawBody(req.resume(), { limit: BODY_LIMIT }).catch((error: getRawBody.RawBodyError) => {
    if (error.type === 'stream.encoding.set') throw error;
    throw error.type === 'entity.too.large' ? tooLarge() : connectionClosed();
  });
  const text = decodeBody(bytes);
  return text ? { text } : undefined;
}

/** Returns the body, or its beginning if it is over the limit, and puts that back for whoever reads the request. */
export async function peekBody({ req, res }: Context): Promise<Buffer> {
  if (req.destroyed) throw connectionClosed();
  // Node discards a body that nobody has touched, but not the rest of one that was peeked at.
  res.once('finish', () => req.resume());
  const arrivals = on(req, 'readable', { close: ['close'] });
  try {
    do {
      const start = req.read(BODY_LIMIT + 1);
      if (start) req.unshift(start);
      if (start || req.complete) return Buffer.from(start ?? '');
    } while (!(await arrivals.next().catch(() => ({ done: true }))).done);
    throw connectionClosed();
  } finally {
    await arrivals.return?.();
  }
}

/** A body is UTF-8, whatever charset it names (RFC 6749 appendix B). A byte order mark, as .NET sends, is dropped. */
export function decodeBody(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw notUtf8();
  }
}

export function notUtf8(): Refusal {
  return badRequest('The body is not UTF-8. Encode it as UTF-8, whatever charset it names.');
}

export function connectionClosed(): Refusal {
  return badRequest('The connection closed before the whole body arrived.');
}

/** The raw text is preferred, as parsers nest and merge parameters. */
function bodyParsedByApp(ctx: Context): Body {
  const { rawBody, body } = ctx.request as { rawBody?: unknown; body?: unknown };
  if (rawBody === undefined && body === undefined) {
    throw new Error(
      "Middleware before Grantry read the request's body, and left neither ctx.request.body nor rawBody. Outside Koa, those are req.body and req.rawBody.",
    );
  }
  const raw = [rawBody, body].find((each) => typeof each === 'string' || Buffer.isBuffer(each));
  const text = raw === undefined ? undefined : decodeBody(Buffer.from(raw));
  const content = text ?? toJson(body ?? {});
  checkSize(content);
  // A parser puts this character in the place of bytes that are not UTF-8, so that different passwords would match.
  if (!Buffer.isBuffer(raw) && content.includes('\ufffd')) throw notUtf8();
  if (text !== undefined) return { text };
  if (!ctx.is('urlencoded')) return { parsed: body };
  const pairs = Object.entries(body ?? {}).flatMap(([name, value]) => toPairs(name, value));
  return { text: new URLSearchParams(pairs).toString() };
}

function toJson(body: unknown): string {
  try {
    return JSON.stringify(body);
  } catch (error) {
    // JSON.parse takes a depth at which JSON.stringify runs out of stack.
    throw error instanceof RangeError ? badRequest('The body nests too deeply.') : error;
  }
}

/** Undoes a form parser's lists and nesting, so that the same rules apply to repeated and unknown parameters. */
function toPairs(name: string, value: unknown): [string, string][] {
  // A list of one can only have come from brackets, which make it another parameter.
  if (Array.isArray(value)) return value.flatMap((each) => toPairs(value.length > 1 ? name : `${name}[]`, each));
  if (typeof value !== 'object' || value === null) return [[name, String(value ?? '')]];
  return Object.entries(value).flatMap(([key, each]) => toPairs(`${name}[${key}]`, each));
}

export function checkFormSize(params: URLSearchParams): void {
  let maxBytes = 0;
  // A character is at most three bytes, each escaped as three.
  for (const [name, value] of params) maxBytes += 9 * (name.length + value.length) + 2;
  if (maxBytes > BODY_LIMIT) checkSize(params.toString());
}

function checkSize(text: string): void {
  if (Buffer.byteLength(text) > BODY_LIMIT) throw tooLarge();
}

function tooLarge(): Refusal {
  return new Refusal(413, 'invalid_request', `The body is larger than ${BODY_LIMIT / 1024} KB.`, {
    headers: { Connection: 'close' },
  });
}
