import type { Context } from 'koa';
import { Refusal } from './refusal.js';

// The same as oidc-provider's.
const BODY_LIMIT = 56 * 1024;
const FORM = 'application/x-www-form-urlencoded';

/** The parameters of a request: a POST's form, or any other request's query. */
export async function readParams(ctx: Context): Promise<URLSearchParams> {
  const params = ctx.method === 'POST' ? await readForm(ctx) : new URLSearchParams(ctx.querystring);
  for (const value of params.values()) {
    // PostgreSQL cannot store one, and no parameter has a use for it.
    if (value.includes('\0')) throw new Refusal(400, 'invalid_request', 'A parameter contains a NUL character.');
  }
  return params;
}

async function readForm(ctx: Context): Promise<URLSearchParams> {
  if (ctx.is() === null || ctx.request.length === 0) return new URLSearchParams();
  if (ctx.request.length > BODY_LIMIT) throw tooLarge();
  if (!ctx.is(FORM)) throw new Refusal(400, 'invalid_request', `Send the body with Content-Type: ${FORM}.`);
  return ctx.req.readableEnded ? parsedByApp(ctx) : new URLSearchParams(await readBody(ctx));
}

async function readBody({ req }: Context): Promise<string> {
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
  return Buffer.concat(chunks).toString();
}

/** The app's own body parser came first. Its raw text is preferred, as parsers nest and merge parameters. */
function parsedByApp({ request }: Context): URLSearchParams {
  const raw = 'rawBody' in request && typeof request.rawBody === 'string' ? request.rawBody : undefined;
  const fields = Object.entries(('body' in request && request.body) || {});
  const pairs = fields.flatMap(([name, values]) =>
    [values].flat().flatMap((value): [string, string][] => (typeof value === 'string' ? [[name, value]] : [])),
  );
  const params = new URLSearchParams(raw ?? pairs);
  if ((raw ?? params.toString()).length > BODY_LIMIT) throw tooLarge();
  return params;
}

function tooLarge(): Refusal {
  return new Refusal(413, 'invalid_request', `The body is larger than ${BODY_LIMIT / 1024} KB.`, {
    headers: { Connection: 'close' },
  });
}
