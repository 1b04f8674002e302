// What a screen is given: the query, the operations as the signed-in user, and links to the other screens.
import type { Settings } from '../../config/schema.js';
import { Refusal } from '../../http/refusal.js';
import type { Actor } from '../../operations/actor.js';
import type { OperationName, ResultOf } from '../../operations/operations.js';
import type { Services } from '../services.js';
import type { Cell, Link } from './sheet.js';

export type Params = Record<string, string | undefined>;

export interface Visit {
  issuer: string;
  settings: Settings;
  /** Without empty values. */
  query: Params;
  perform<Name extends OperationName>(name: Name, input?: object): Promise<ResultOf<Name>>;
  /** The address of an operation's screen. */
  url(name: OperationName, params?: Params): string;
  link(text: string, name: OperationName, params?: Params, more?: Partial<Link>): Link;
  /** A user's name as a link, or the bare id of one who is gone. */
  person(id: string | null): Promise<Cell>;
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

export function createVisit(services: Services, actor: Actor, querystring: string): Visit {
  const people = new Map<string, Promise<Cell>>();

  async function lookUp(id: string): Promise<Cell> {
    const user = await visit.perform('users show', { user: id }).catch(asRefusal);
    // The id of a deleted user can be the name of a new one.
    return user instanceof Refusal || user.id !== id ? id : visit.link(nameOf(user), 'users show', { user: id });
  }

  const visit: Visit = {
    issuer: services.issuer,
    settings: services.settings,
    query: Object.fromEntries([...new URLSearchParams(querystring)].filter(([, value]) => value)),
    perform: (name, input) => services.perform(actor, name, input),
    url: (name, params) => services.url(placeOf(name).name, params),
    link: (text, name, params, more) => ({ text, href: visit.url(name, params), ...more }),
    async person(id): Promise<Cell> {
      if (id && !people.has(id)) people.set(id, lookUp(id));
      return id && people.get(id);
    },
  };
  return visit;
}
