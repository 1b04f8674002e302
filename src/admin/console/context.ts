// What a screen is given: the query, the operations as the signed-in user, and links to the other screens.

import type { Actor } from '../../core/operations/actor.js';
import type { OperationName, ResultOf } from '../../core/operations/operations.js';
import type { Streams } from '../../core/operations/streams.js';
import type { Settings } from '../../core/settings/schema.js';
import type { Services } from '../../modules/services.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Cell, Link } from './page-model.js';

export type Params = Record<string, string | undefined>;

export interface ConsoleContext {
  issuer: string;
  settings: Settings;
  /** Without empty values. */
  query: Params;
  perform<Name extends OperationName>(name: Name, input?: object, streams?: Partial<Streams>): Promise<ResultOf<Name>>;
  /** The address of an operation's screen. */
  url(name: OperationName, params?: Params): string;
  link(text: string, name: OperationName, params?: Params, more?: Partial<Link>): Link;
  /** A user's name as a link, or the bare id of one who is gone. */
  person(id: string | null): Promise<Cell>;
  /** The same for a client. A name that it chose for itself is not shown in its id's place. */
  client(id: string | null): Promise<Cell>;
}

/** Ids travel in the query, because one can be a URL, or a word that is also a screen's name, or `..`. */
export function placeOf(name: OperationName): { name: string; path: string } {
  if (name === 'audit activity') return { name: 'console.overview', path: '/admin' };
  return { name: `console.${name.replace(' ', '.')}`, path: `/admin/${name.replace(/ list$/, '').replace(' ', '/')}` };
}

export const nameOf = (user: { id: string; email?: string; username?: string }): string =>
  user.email ?? user.username ?? user.id;

/** For `catch`: a refusal becomes a value, and any other error stays one. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  throw error;
}

function onceEach(lookUp: (id: string) => Promise<Cell>): (id: string | null) => Promise<Cell> {
  const known = new Map<string, Promise<Cell>>();
  return async (id) => {
    if (id && !known.has(id)) known.set(id, lookUp(id));
    return id && known.get(id);
  };
}

export function createConsoleContext(services: Services, actor: Actor, querystring: string): ConsoleContext {
  const person = onceEach(async (id) => {
    const user = await visit.perform('users show', { user: id }).catch(asRefusal);
    // The id of a deleted user can be the name of a new one.
    return user instanceof Refusal || user.id !== id ? id : visit.link(nameOf(user), 'users show', { user: id });
  });

  const client = onceEach(async (client_id) => {
    const found = await visit.perform('clients show', { client_id }).catch(asRefusal);
    if (found instanceof Refusal) return client_id;
    const name = ['settings', 'operator'].includes(found.source) && found.client_name;
    return visit.link(name || client_id, 'clients show', { client_id });
  });

  const visit: ConsoleContext = {
    issuer: services.issuer,
    settings: services.settings,
    query: Object.fromEntries([...new URLSearchParams(querystring)].filter(([, value]) => value)),
    perform: (name, input, streams) => services.perform(actor, name, input, streams),
    url: (name, params) => services.url(placeOf(name).name, params),
    link: (text, name, params, more) => ({ text, href: visit.url(name, params), ...more }),
    person,
    client,
  };
  return visit;
}
