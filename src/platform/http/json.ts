import type { Context } from 'koa';
import { readBody } from './body.js';
import { badRequest, type Refusal } from './refusal.js';

export const JSON_TYPES = ['json', '+json'];

const MAX_DEPTH = 16;

/** The object in a request's body; an empty one if there is no body. */
export async function readJson(ctx: Context): Promise<Record<string, unknown>> {
  const body = await readBody(ctx);
  if (!body) return {};
  if (!ctx.is(JSON_TYPES)) throw badRequest('Send the body with Content-Type: application/json.');
  return parseJson(body.text ?? JSON.stringify(body.parsed));
}

export function parseJson(text: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the body.
    throw badRequest('The body is not valid JSON, although its Content-Type says so.');
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw badRequest('The body must be a JSON object.');
  checkStructure(text);
  return { ...value };
}

/** JSON.parse keeps the last of a repeated name, where a proxy in front may have checked the first. */
function checkStructure(validJson: string): void {
  const open: Set<string>[] = [];
  for (const [token, string, colon] of validJson.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[[\]{}]/g)) {
    if (token === '{' || token === '[') open.push(new Set());
    else if (!string) open.pop();
    else if (colon) {
      const name: string = JSON.parse(string);
      if (open.at(-1)?.has(name)) throw repeated(name);
      open.at(-1)?.add(name);
    }
    if (open.length > MAX_DEPTH) throw badRequest(`The body nests deeper than ${MAX_DEPTH} levels.`);
  }
}

export function repeated(name: string): Refusal {
  return badRequest(`${nameParameter(name)} is given more than once.`);
}

/** Quotes a name only if it looks like one. A body in the wrong format parses as one name that can hold a secret. */
export function nameParameter(name: string): string {
  return /^[a-z_]{1,30}$/.test(name) ? `The parameter ${name}` : 'A parameter';
}
