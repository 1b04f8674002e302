// The contract between the server and a module. Its types are public, and must not reach the provider's.
import type { Context, Middleware } from 'koa';
import type { z } from 'zod';
import type { Events } from '../core/audit/events.js';
import type { SignedInUser } from '../core/users/user.js';
import type { Queryable } from '../platform/database/database.js';
import type { PipelineMiddleware } from '../platform/http/pipeline.js';
import type { ModuleRoute, UrlOf } from '../platform/http/routes.js';
import type { Translate } from '../platform/i18n/messages.js';
import type { Logger } from '../platform/log/logger.js';
import type { ModuleFiles } from '../platform/views/module-files.js';
import type { Helpers, Render } from '../platform/views/pages.js';

/** What the server gives a module. */
export interface ModuleContext<Settings = Record<string, unknown>> {
  readonly issuer: string;
  /** The module's own, checked and with their defaults. */
  readonly settings: Settings;
  readonly log: Logger;
  /** Name your tables `grantry.NAME`. That prefix follows the setting `schema`. */
  readonly database: Queryable & {
    transaction<Result>(work: (transaction: Queryable) => Promise<Result>): Promise<Result>;
  };
  readonly url: UrlOf;
  readonly render: Render;
  /** `t(key, params)` in the language of a request, or without one in that of a tag such as `de-AT`. */
  translator(reader: Context | string | undefined): Translate;
  /** Goes first in the chain of a route that needs `ctx.session` or the user. */
  readonly session: Middleware;
  /** Who is signed in through the built-in login page. */
  signedInUser(ctx: Context): Promise<SignedInUser | undefined>;
  /** The value of a form's hidden field `csrf`. */
  csrfToken(ctx: Context): string;
  /** The fields of a posted form. One without this browser's token, or from another site, is answered with 403. */
  readForm(ctx: Context): Promise<URLSearchParams>;
}

export type Listeners = { [Name in keyof Events]?: (event: Events[Name]) => unknown };

/** Each function is called once, at the start. */
export interface ModuleParts<Given, Route = ModuleRoute> extends ModuleFiles {
  /** A folder of SQL files, each applied once, in the order of their names. */
  migrations?: string | URL;
  routes?(context: Given): Route[];
  middleware?(context: Given): PipelineMiddleware[];
  /** Functions that every view finds on `page`. */
  helpers?(context: Given): Helpers;
  listeners?(context: Given): Listeners;
}

export interface Module<Shape extends z.ZodRawShape = z.ZodRawShape>
  extends ModuleParts<ModuleContext<z.output<z.ZodObject<Shape>>>> {
  /** Is given Zod, and returns a schema for each key. Any other key is refused. */
  settings?(zod: typeof z): Shape;
}

/** Returns the module as it is. It lets TypeScript infer the type of its settings. */
export function defineModule<Shape extends z.ZodRawShape>(module: Module<Shape>): Module<Shape> {
  return module;
}
