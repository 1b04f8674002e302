// A module is often plain JavaScript, and a misspelled key in it would guard or serve nothing without a word.
import type { Middleware } from 'koa';
import { z } from 'zod';
import { guardedPaths } from '../platform/http/path-matcher.js';
import { METHODS } from '../platform/http/routes.js';
import { parseOptions } from '../platform/settings/parse.js';
import type { Module } from './module.js';

export const MODULE_NAME = /^[a-z][a-z\d]*(-[a-z\d]+)*$/;

const code = z.custom<Middleware>((value) => typeof value === 'function', 'must be a function');
const folder = z.union([z.instanceof(URL), z.string()], "must be a folder, such as new URL('views', import.meta.url)");
const name = z.string().regex(/^[\w.-]+$/, 'must be letters, digits, ".", "_" and "-"');

const parts = z
  .strictObject({
    ...{ views: folder, assets: folder, messages: folder, migrations: folder, layout: z.string() },
    ...{ settings: code, routes: code, middleware: code, helpers: code, listeners: code },
  })
  .partial();

const moduleSchema = parts
  .extend({ name: z.string().regex(MODULE_NAME, 'must be lower-case letters, digits and "-", such as audit-export') })
  .refine((module) => Object.keys(module).length > 1, {
    path: ['name'],
    error: 'is all that it has. To load a file or a package, write "module:" in the place of "name:"',
  });

const route = z.strictObject({
  name,
  methods: z.array(z.enum(METHODS)).min(1, 'must not be empty'),
  path: z
    .string()
    .regex(
      /^(?=\/)(\/([\w.~-]+|:[a-zA-Z]\w*))*(\/\*[a-zA-Z]\w*)?$|^\/$/,
      'must be a path such as /reports, /reports/:id or /files/*name',
    ),
  audience: z.enum(['person', 'program']),
  chain: z.array(code).min(1, 'must not be empty'),
});

const middleware = z.strictObject({
  name,
  priority: z.number().optional(),
  path: z.string().refine(isPlainPath, 'must be a plain path such as /reports, which covers all below it').optional(),
  handler: code,
});

const madeSchema = z.object({
  routes: z.array(route),
  middleware: z.array(middleware),
  helpers: z.record(z.string(), code),
  listeners: z.record(z.string(), code),
});

export function checkModule(value: unknown, label: string): asserts value is Module {
  parseOptions(moduleSchema, value, `The module ${label} needs a change:`);
}

/** For what a module's functions returned. */
export function checkMade(made: Record<keyof typeof madeSchema.shape, unknown>, module: string): void {
  // A promise has no keys, and would pass for an empty group.
  const settled = Object.entries(made).map(([key, value]) => [key, value instanceof Promise ? 'a promise' : value]);
  parseOptions(madeSchema, Object.fromEntries(settled), `The module ${module} needs a change:`);
}

export function isPlainPath(path: string): boolean {
  try {
    return Boolean(guardedPaths({ path }));
  } catch {
    return false;
  }
}
