// What a screen is, and what it is given: the query, the operations as the signed-in user, and the other screens.

import type { Eventually } from '../../core/hooks.js';
import type { Actor } from '../../core/operations/actor.js';
import type { OperationName, ResultOf } from '../../core/operations/operations.js';
import type { Perform } from '../../core/operations/perform.js';
import type { Streams } from '../../core/operations/streams.js';
import type { Settings } from '../../core/settings/schema.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Web } from '../../platform/http/web.js';
import type { Block, Cell, Link, Maybe, PageModel, Task } from './page-model.js';

export type Params = Record<string, string | undefined>;

const MENU_GROUPS = ['main', 'access', 'system', 'modules'] as const;

/** Where a form leads after it has done its work. */
export interface Redirect {
  to: string;
  notice: string;
}

export interface Download {
  name: string;
  format?: string;
  work(write: Streams['write']): Promise<unknown>;
}

/** The console's way to one operation. */
export interface Screen {
  operation: OperationName;
  /** Its entry in the menu. The screens of the same noun, such as `users`, are shown under that entry. */
  menu?: { label: string; group?: (typeof MENU_GROUPS)[number] };
  /** The entry that it is shown under, where its noun has none. */
  section?: OperationName;
  takesFiles?: boolean;
  /** What it adds to the screens of other operations, which are given the record that they show. */
  addsTo?: { [Name in OperationName]?: (screen: ConsoleContext, shown: ResultOf<Name>) => Eventually<Additions> };
  show(visit: ConsoleContext): Promise<PageModel>;
  /** Is given only a form with this browser's CSRF token. */
  submit?(
    visit: ConsoleContext,
    form: URLSearchParams,
    read?: Streams['read'],
  ): Promise<PageModel | Redirect | Download>;
}

export interface Additions {
  links?: Maybe<Link>[];
  blocks?: Maybe<Block>[];
  tasks?: Maybe<Task>[];
}

export interface ScreenDeps {
  settings: Settings;
  web: Web;
  screens: Screen[];
  perform: Perform;
}

/** The operation of a built-in screen, or of a module's own. */
type ScreenName = OperationName | (string & {});

export interface ConsoleContext {
  issuer: string;
  settings: Settings;
  /** Without empty values. */
  query: Params;
  perform<Name extends OperationName>(name: Name, input?: object, streams?: Partial<Streams>): Promise<ResultOf<Name>>;
  /** The address of an operation's screen. */
  url(name: ScreenName, params?: Params): string;
  link(text: string, name: ScreenName, params?: Params, more?: Partial<Link>): Link;
  /** A user's name as a link, or the bare id of one who is gone. */
  person(id: string | null): Promise<Cell>;
  /** The same for a client. A name that it chose for itself is not shown in its id's place. */
  client(id: string | null): Promise<Cell>;
  /** The entry of the menu that an operation is shown under. */
  section(name: ScreenName): Link;
  menu(current: ScreenName): Link[][];
  /** What other screens add to that of this operation. */
  additions<Name extends OperationName>(name: Name, shown: ResultOf<Name>): Promise<Required<Additions>>;
}

/** Ids travel in the query, because one can be a URL, or a word that is also a screen's name, or `..`. */
export function placeOf(name: string): { name: string; path: string } {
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

export function createConsoleContext(
  { settings, web, screens, perform }: ScreenDeps,
  actor: Actor,
  querystring: string,
): ConsoleContext {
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

  const entries = screens.filter(({ menu }) => menu);
  const linkTo = ({ menu, operation }: Screen): Link => visit.link(menu?.label ?? operation, operation);
  function entryOf(name: string): Screen | undefined {
    const under = screens.find(({ operation }) => operation === name)?.section ?? name;
    const list = under.replace(/ .*/, ' list');
    return [under, list].map((wanted) => entries.find(({ operation }) => operation === wanted)).find(Boolean);
  }

  const visit: ConsoleContext = {
    issuer: web.site.issuer,
    settings,
    query: Object.fromEntries([...new URLSearchParams(querystring)].filter(([, value]) => value)),
    perform: (name, input, streams) => perform(actor, name, input, streams),
    url: (name, params) => web.pages.url(placeOf(name).name, params),
    link: (text, name, params, more) => ({ text, href: visit.url(name, params), ...more }),
    person,
    client,
    section(name): Link {
      const entry = entryOf(name);
      return entry ? linkTo(entry) : visit.link('Overview', 'audit activity');
    },
    menu: (current) =>
      MENU_GROUPS.map((group) =>
        entries
          .filter(({ menu }) => (menu?.group ?? 'modules') === group)
          .map((entry) => ({ ...linkTo(entry), current: entry === entryOf(current) })),
      ).filter((links) => links.length > 0),
    async additions(name, shown): Promise<Required<Additions>> {
      const all: Additions[] = [];
      for (const { addsTo } of screens) all.push((await addsTo?.[name]?.(visit, shown)) ?? {});
      return {
        links: all.flatMap(({ links = [] }) => links),
        blocks: all.flatMap(({ blocks = [] }) => blocks),
        tasks: all.flatMap(({ tasks = [] }) => tasks),
      };
    },
  };
  return visit;
}
