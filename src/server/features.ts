import type { Screen } from '../admin/console/context.js';
import type { Operation } from '../core/operations/operation.js';
import type { Settings } from '../core/settings/schema.js';
import * as features from '../features/index.js';
import { CORE_MODULES } from '../modules/core.js';
import type { Feature } from '../modules/feature.js';
import { loadModules } from '../modules/load.js';
import { SetupError } from '../platform/settings/setup-error.js';

/** The modules of every server. `--demo` adds one more, and the user's own come after them all. */
export const BUILT_IN_MODULES: readonly Feature[] = [...CORE_MODULES, ...Object.values(features)];

/** Views, messages and routes are named under their module, and the protocol's routes under `oauth`. */
export const RESERVED_NAMES = ['oauth', 'demo', ...BUILT_IN_MODULES.flatMap(({ name, views }) => (views ? name : []))];

/** The commands that are not made from operations. */
const COMMANDS = ['serve', 'init', 'doctor', 'migrate', 'config', 'routes', 'dev', 'modules', 'middleware', 'help'];

/** All modules of a server with these settings. A mistake in one is reported before the database is opened. */
export async function allModules(settings: Settings, more: Feature[] = []): Promise<Feature[]> {
  const own = await loadModules(settings.modules, RESERVED_NAMES);
  const commands = [...COMMANDS, ...Object.keys(operationsOf(BUILT_IN_MODULES)).map((name) => name.split(' ')[0])];
  const hidden = own.find((module) => commands.includes(module.name) && Object.keys(operationsOf([module])).length > 0);
  if (hidden)
    throw new SetupError(`"grantry ${hidden.name}" is a built-in command. Rename the module and its operations.`);
  return [...BUILT_IN_MODULES, ...more, ...own];
}

/** Merges what the modules bring under names, and refuses a name that two of them use. */
export function byName<Value>(
  what: string,
  groups: (Readonly<Record<string, Value>> | undefined)[],
): Record<string, Value> {
  const entries = groups.flatMap((group) => Object.entries(group ?? {}));
  const [twice] = entries.find(([name], index) => entries.findIndex(([other]) => other === name) < index) ?? [];
  if (twice) throw new SetupError(`There are two ${what} named ${twice}. Rename yours.`);
  return Object.fromEntries(entries);
}

export const operationsOf = (modules: readonly Feature[]): Record<string, Operation> =>
  byName(
    'operations',
    modules.map((module) => module.operations?.()),
  );

export const screensOf = (modules: readonly Feature[]): Screen[] =>
  modules.flatMap((module) => module.screens?.() ?? []);
