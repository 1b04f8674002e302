import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import { Refusal } from './refusal.js';

// The same as oidc-provider's.
const BODY_LIMIT = 56 * 1024;

/** Undefined if there is none. `parsed` is all that is left where the app's own parser came first and kept no text. */
type Body = { text: string; parsed?: never } | { text?: never; parsed: unknown } | undefined;

/** The one place that reads a request's body, with the one limit for every content type. */
export async function readBody(ctx: Context): Promise<Body> {
  const { req } = ctx;
  const { headers } = req;
  const length = Number(headers['content-length'] ?? (headers['transfer-encoding'] === undefined ? 0 : Number.NaN));
  if (length === 0) return undefined;
  if (length > BODY_LIMIT) throw tooLarge();
  if (req.readableEnded) return leftByApp(ctx);
  if (!/^(identity|utf-?8)?$/i.test(headers['content-encoding'] ?? '')) {
    throw new Refusal(415, 'invalid_request', 'Send the body without Content-Encoding.');
  }
  // .NET sends a byte order mark.
  const text = Buffer.concat(await readChunks(req))
    .toString()
    .replace(/^\uFEFF/, '');
  return text ? { text } : undefined;
}

/** By events, because an iterator costs as much as the rest of a small request's reading. */
function readChunks(req: IncomingMessage): Promise<Buffer[]> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    function onData(chunk: Buffer): void {
      size += chunk.length;
      chunks.push(chunk);
      if (size <= BODY_LIMIT) return;
      req.off('data', onData).pause();
      reject(tooLarge());
    }
    function onClose(): void {
      if (!req.readableEnded)
        reject(new Refusal(400, 'invalid_request', 'The connection closed before the whole body arrived.'));
    }
    if (req.destroyed) onClose();
    // What a listener throws ends the process, so none does more than it must.
    req
      .on('data', onData)
      .on('close', onClose)
      .on('end', () => resolve(chunks.splice(0)))
      .resume();
  });
}

/** The raw text is preferred, as parsers nest and merge parameters. */
function leftByApp({ request }: Context): Body {
  const { rawBody, body } = request as { rawBody?: unknown; body?: unknown };
  if (rawBody === undefined && body === undefined) {
    throw new Error(
      "Middleware before Grantry read the request's body, and left neither ctx.request.body nor rawBody.",
    );
  }
  const raw = [rawBody, body].find((each) => typeof each === 'string' || Buffer.isBuffer(each));
  const text = raw?.toString().replace(/^\uFEFF/, '');
  checkSize(text ?? JSON.stringify(body ?? {}));
  return text === undefined ? { parsed: body } : { text };
}

export function checkFormSize(params: URLSearchParams): void {
  let most = 0;
  // A character is at most three bytes, each escaped as three.
  for (const [name, value] of params) most += 9 * (name.length + value.length) + 2;
  if (most > BODY_LIMIT) checkSize(params.toString());
}

function checkSize(text: string): void {
  if (Buffer.byteLength(text) > BODY_LIMIT) throw tooLarge();
}

function tooLarge(): Refusal {
  return new Refusal(413, 'invalid_request', `The body is larger than ${BODY_LIMIT / 1024} KB.`, {
    headers: { Connection: 'close' },
  });
}
