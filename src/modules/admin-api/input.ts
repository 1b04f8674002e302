// From a request to an operation's input. What is in the wrong place is refused: to overlook it would do something
// other than what was asked.
import type { Context } from 'koa';
import { readJson, repeated } from '../../http/json.js';
import { invalid, invalidField } from '../../operations/operation.js';
import type { Endpoint } from './endpoints.js';

type Fields = Record<string, unknown>;

export async function readInput(ctx: Context, endpoint: Endpoint): Promise<Fields> {
  const given = { query: readQuery(ctx), body: await readJson(ctx) };
  const [misplaced, fix] =
    endpoint.fieldsIn === 'query'
      ? [given.body, 'the query, not in a body']
      : [given.query, 'a JSON body, not in the query'];
  if (Object.keys(misplaced).length > 0) throw invalid(`Send the fields of a ${endpoint.method} request in ${fix}.`);
  return withPathFields(ctx, endpoint, given[endpoint.fieldsIn]);
}

function readQuery(ctx: Context): Fields {
  const fields = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(ctx.querystring)) {
    if (fields.has(name)) throw repeated(name);
    fields.set(name, value);
  }
  return Object.fromEntries(fields);
}

function withPathFields({ params }: Context, { pathFields }: Endpoint, fields: Fields): Fields {
  const other = pathFields.find((name) => name in fields && fields[name] !== params[name]);
  if (other) throw invalidField(other, 'differs from the one in the path. Leave it out');
  return { ...fields, ...Object.fromEntries(pathFields.map((name) => [name, params[name]])) };
}
