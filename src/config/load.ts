import { resolve } from 'node:path';
import { type Environment, openEnvironment } from './environment.js';
import { parseSettings } from './parse.js';
import { checkProduction } from './production.js';
import type { Settings } from './schema.js';
import { isTree, readSettingsFile, type Tree } from './settings-file.js';
import { SetupError } from './setup-error.js';

const VARIABLES: Record<string, (value: string) => Tree> = {
  GRANTRY_ISSUER: (issuer) => ({ issuer }),
  GRANTRY_HOST: (host) => ({ host }),
  PORT: (port) => ({ port }),
  GRANTRY_TRUSTED_PROXIES: (trustedProxies) => ({ trustedProxies }),
  DATABASE_URL: (database) => ({ database }),
  GRANTRY_DATA_DIR: (dataDir) => ({ dataDir }),
  GRANTRY_SECRET: (secret) => ({ secret }),
  GRANTRY_METRICS_TOKEN: (token) => ({ metrics: { token } }),
  GRANTRY_LOG_LEVEL: (level) => ({ log: { level } }),
  GRANTRY_LOG_FORMAT: (format) => ({ log: { format } }),
};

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
}

/** Reads the settings of the standalone server. Later layers win; groups merge, and a list is replaced whole. */
export function loadSettings(options: LoadOptions): Settings {
  const environment = openEnvironment(options.directory, options.variables);
  const layers = [...fileLayers(options, environment), ...variableLayers(environment)];
  const settings = parseSettings(layers.map(({ values }) => values).reduce(merge, {}), (path) =>
    sourceOf(layers, path),
  );
  if (environment('NODE_ENV') === 'production') checkProduction(settings, options);
  return settings;
}

function fileLayers({ directory, config, demo }: LoadOptions, environment: Environment): Layer[] {
  const development = demo || environment('NODE_ENV') === 'development';
  const named = config ?? environment('GRANTRY_CONFIG');
  const files = ['config/default.yaml', development && 'config/development.yaml', 'config/local.yaml', named];
  const layers = files.flatMap((source) => {
    if (!source) return [];
    const values = readSettingsFile(resolve(directory, source), source, environment);
    if (!values && source === named)
      throw new SetupError(`There is no settings file at ${resolve(directory, source)}.`);
    return values ? [{ source, values }] : [];
  });
  // In production, the demo is refused in its own words.
  if (!development || environment('NODE_ENV') === 'production') return layers;
  return [{ source: demo ? '--demo' : 'NODE_ENV', values: { development } }, ...layers];
}

function variableLayers(environment: Environment): Layer[] {
  return Object.entries(VARIABLES).flatMap(([source, toValues]) => {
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
