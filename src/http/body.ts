import type { Context } from 'koa';
import { Refusal } from './refusal.js';

// The same as oidc-provider's.
const BODY_LIMIT = 56 * 1024;

/** Undefined if there is none. `parsed` is all that is left where the app's own parser came first and kept no text. */
export type Body = { text: string; parsed?: never } | { text?: never; parsed: unknown } | undefined;

/** The one place that reads a request's body, with the one limit for every content type. */
export async function readBody(ctx: Context): Promise<Body> {
  if (ctx.is() === null || ctx.request.length === 0) return undefined;
  if (ctx.request.length > BODY_LIMIT) throw tooLarge();
  if (ctx.req.readableEnded) return leftByApp(ctx);
  if (!/^(identity|utf-?8)?$/i.test(ctx.get('content-encoding'))) {
    throw new Refusal(415, 'invalid_request', 'Send the body without Content-Encoding.');
  }
  const text = await readText(ctx);
  return text ? { text } : undefined;
}

async function readText({ req }: Context): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of req.iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > BODY_LIMIT) break;
      chunks.push(chunk);
    }
  } catch {
    throw new Refusal(400, 'invalid_request', 'The connection closed before the whole body arrived.');
  }
  if (size > BODY_LIMIT) throw tooLarge();
  // Unlike toString(), this drops the byte order mark that .NET sends.
  return new TextDecoder().decode(Buffer.concat(chunks));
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

export function checkSize(text: string): void {
  if (Buffer.byteLength(text) > BODY_LIMIT) throw tooLarge();
}

function tooLarge(): Refusal {
  return new Refusal(413, 'invalid_request', `The body is larger than ${BODY_LIMIT / 1024} KB.`, {
    headers: { Connection: 'close' },
  });
}
