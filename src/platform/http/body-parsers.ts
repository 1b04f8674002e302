// From a body to parameters, by content type.

import { isUtf8 } from 'node:buffer';
import { notUtf8 } from './body.js';
import { JSON_TYPES, nameParameter, parseJson } from './json.js';
import { Refusal } from './refusal.js';

type Fields = URLSearchParams | Record<string, unknown>;

/** Turns a body into parameters: texts, or lists of texts for those that may repeat. Throw to refuse the body. */
export type BodyParser = (text: string, contentType: string) => Fields | Promise<Fields>;

/** By content type, such as `application/xml` or `+xml`. */
export type BodyParsers = Readonly<Record<string, BodyParser>>;

export const FORM = 'application/x-www-form-urlencoded';

/** RFC 8707 §2 and RFC 8693 §2.1 */
export const REPEATABLE = ['resource', 'audience'];

export const BUILT_IN_PARSERS: BodyParsers = {
  [FORM]: parseForm,
  // What PHP's curl sends when it is given an array.
  'multipart/form-data': parseMultipart,
  ...Object.fromEntries(JSON_TYPES.map((type) => [type, parseJson])),
};

function parseForm(body: string): URLSearchParams {
  // What `curl -d` does to JSON. Read as a form, it would only seem to lack every parameter.
  if (/^\s*\{\s*"/.test(body)) {
    throw new Refusal(400, 'invalid_request', 'The body is JSON: send it with Content-Type: application/json.');
  }
  // URLSearchParams would replace percent-encoded bytes that are not UTF-8 without an error.
  const escapes = body.match(/(%[89a-f][\da-f])+/gi) ?? [];
  if (!escapes.every((run) => isUtf8(Buffer.from(run.replaceAll('%', ''), 'hex')))) throw notUtf8();
  // A body that was read from a file ends with a line break. One that belongs to a value is encoded.
  return new URLSearchParams(body.replace(/\r?\n$/, ''));
}

async function parseMultipart(text: string, contentType: string): Promise<URLSearchParams> {
  const form = await new Response(text, { headers: { 'content-type': contentType } }).formData();
  return new URLSearchParams([...form].map(([name, value]): [string, string] => [name, textOf(name, value)]));
}

/** A null counts as left out, as an empty value does in a form (RFC 6749 §3.2). */
export function toParams(fields: Fields): URLSearchParams {
  if (fields instanceof URLSearchParams) return fields;
  const params = new URLSearchParams();
  for (const [name, value] of Object.entries(fields)) {
    const values = Array.isArray(value) && REPEATABLE.includes(name) ? value : [value ?? ''];
    for (const each of values) params.append(name, textOf(name, each));
  }
  return params;
}

function textOf(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw new Refusal(400, 'invalid_request', `${nameParameter(name)} must be one string.`);
}
