import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Environment, openEnvironment } from './environment.js';
import type { SourceOf } from './parse.js';
import { isTree, readSettingsFile, type Tree } from './settings-file.js';
import { SetupError } from './setup-error.js';

// Reads settings from files and variables. Later layers win; groups merge, and a list is replaced whole.

/** For each variable, the settings that its value stands for. */
export type Variables = Record<string, (value: string) => Tree>;

interface Layer {
  source: string;
  values: Tree;
}

export interface LoadOptions {
  directory: string;
  variables: NodeJS.ProcessEnv;
  /** The file named by `--config`. */
  config?: string;
  demo?: boolean;
  /** For `serve`. Other commands need not know of the proxies. */
  listens?: boolean;
}

/** While this file exists, the folder is in development mode. `NODE_ENV=production` takes no notice of it. */
export const DEVELOPMENT_SWITCH = 'config/development.on';

export interface Layers {
  /** The layers merged, before defaults and parsing. */
  given: Tree;
  sourceOf: SourceOf;
  /** The variables that files use as `${NAME}`, with their values. */
  filledIn: Map<string, string>;
  environment: Environment;
}

export function readLayers(options: LoadOptions, variables: Variables): Layers {
  const environment = openEnvironment(options.directory, options.variables);
  const filledIn = new Map<string, string>();
  const layers = [...fileLayers(options, environment, filledIn), ...variableLayers(environment, variables)];
  const given = layers.map(({ values }) => values).reduce(merge, {});
  return { given, sourceOf: (path) => sourceOf(layers, path), filledIn, environment };
}

/** What has switched development mode on, if anything has. */
export function developmentSource(
  { directory, demo }: Pick<LoadOptions, 'directory' | 'demo'>,
  environment: Environment,
): string | undefined {
  if (demo) return '--demo';
  if (environment('NODE_ENV') === 'development') return 'NODE_ENV';
  const isSwitchedOn = environment('NODE_ENV') !== 'production' && existsSync(resolve(directory, DEVELOPMENT_SWITCH));
  return isSwitchedOn ? DEVELOPMENT_SWITCH : undefined;
}

function fileLayers(options: LoadOptions, environment: Environment, filledIn: Map<string, string>): Layer[] {
  const { directory, config } = options;
  const development = developmentSource(options, environment);
  const named = config ?? environment('GRANTRY_CONFIG');
  const noting: Environment = (name) => {
    const value = environment(name);
    if (value !== undefined) filledIn.set(name, value);
    return value;
  };
  const files = ['config/default.yaml', development && 'config/development.yaml', 'config/local.yaml', named];
  const layers = files.flatMap((source) => {
    if (!source) return [];
    const values = readSettingsFile(resolve(directory, source), source, noting);
    if (!values && source === named)
      throw new SetupError(`There is no settings file at ${resolve(directory, source)}.`);
    return values ? [{ source, values }] : [];
  });
  // With NODE_ENV=production, the demo is refused in its own words.
  if (!development || environment('NODE_ENV') === 'production') return layers;
  return [{ source: development, values: { development: true } }, ...layers];
}

function variableLayers(environment: Environment, variables: Variables): Layer[] {
  return Object.entries(variables).flatMap(([source, toValues]) => {
    const value = environment(source)?.trim();
    return value ? [{ source, values: toValues(value) }] : [];
  });
}

function merge(base: Tree, over: Tree): Tree {
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(over)) {
    const below = merged.get(key);
    merged.set(key, isTree(value) && isTree(below) ? merge(below, value) : value);
  }
  return Object.fromEntries(merged);
}

function sourceOf(layers: Layer[], path: PropertyKey[]): string | undefined {
  const sets = (value: unknown, [key, ...rest]: PropertyKey[]): boolean =>
    isTree(value) && key !== undefined ? sets(value[String(key)], rest) : value !== undefined;
  return layers.findLast(({ values }) => sets(values, path))?.source;
}
