import type { Context } from 'koa';
import { readBody } from './body.js';
import { type BodyParser, type BodyParsers, BUILT_IN_PARSERS, FORM, REPEATABLE, toParams } from './body-parsers.js';
import { repeated } from './json.js';
import { Refusal } from './refusal.js';

const MAX_PARAMETERS = 1000;
const MAX_REPEATS = 50;

const tooMany = (): Refusal =>
  new Refusal(400, 'invalid_request', `The request has more than ${MAX_PARAMETERS} parameters.`);

/** Before anything reads `ctx.query`, whose cost grows with the square of their number. */
export function checkQuery({ request }: Context): void {
  if (request.url.length > MAX_PARAMETERS && new URLSearchParams(request.querystring).size > MAX_PARAMETERS)
    throw tooMany();
}

/** The parameters of a request: a POST's body, or any other request's query. `ownParsers` are the app's. */
export async function readParams(ctx: Context, ownParsers: BodyParsers = {}): Promise<URLSearchParams> {
  const params = ctx.req.method === 'POST' ? await parseBody(ctx, ownParsers) : new URLSearchParams(ctx.querystring);
  if (params.size > MAX_PARAMETERS) throw tooMany();
  const listed = REPEATABLE.find((name) => params.getAll(name).length > MAX_REPEATS);
  if (listed) throw new Refusal(400, 'invalid_request', `Send ${listed} at most ${MAX_REPEATS} times.`);
  for (const value of params.values()) {
    // PostgreSQL cannot store one, and no parameter has a use for it.
    if (value.includes('\0')) throw new Refusal(400, 'invalid_request', 'A parameter contains a NUL character.');
  }
  return params;
}

/** The first parameter that is repeated and may not be (RFC 6749 §3.1). */
export function repeatedParameter(params: URLSearchParams): string | undefined {
  const seen = new Set<string>();
  return [...params.keys()].find((name) => !REPEATABLE.includes(name) && seen.size === seen.add(name).size);
}

export function refuseRepeats(params: URLSearchParams): URLSearchParams {
  const twice = repeatedParameter(params);
  if (twice !== undefined) throw repeated(twice);
  return params;
}

async function parseBody(ctx: Context, ownParsers: BodyParsers): Promise<URLSearchParams> {
  const body = await readBody(ctx);
  if (!body) return new URLSearchParams();
  const contentType = ctx.req.headers['content-type'] ?? '';
  const parse = parserFor(ctx, contentType, ownParsers);
  if (!parse) throw new Refusal(400, 'invalid_request', `Send the body with Content-Type: ${FORM}, or as JSON.`);
  if (body.text === undefined) return toParams(Object(body.parsed));
  try {
    return toParams(await parse(body.text, contentType));
  } catch (error) {
    // What a parser throws can quote the body.
    throw error instanceof Refusal
      ? error
      : new Refusal(400, 'invalid_request', 'The body does not fit its Content-Type.');
  }
}

function parserFor(ctx: Context, contentType: string, ownParsers: BodyParsers): BodyParser | undefined {
  const own = Object.entries(ownParsers);
  // Nearly every request, which need not wait for its type to be parsed.
  if (contentType === FORM && own.length === 0) return BUILT_IN_PARSERS[FORM];
  const parsers = [...own, ...Object.entries(BUILT_IN_PARSERS)];
  return parsers.find(([type]) => (contentType ? ctx.is(type) : type === FORM))?.[1];
}
