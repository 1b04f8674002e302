import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkProduction, isProduction } from '../../core/settings/production.js';
import type { Settings } from '../../core/settings/schema.js';
import { type Environment, openEnvironment } from './environment.js';
import { parseSettings, type SourceOf } from './parse.js';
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
  SMTP_URL: (url) => ({ mail: { url } }),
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
  /** For `serve`. Other commands need not know of the proxies. */
  listens?: boolean;
}

/** While this file exists, the folder is in development mode. `NODE_ENV=production` takes no notice of it. */
export const DEVELOPMENT_SWITCH = 'config/development.on';

/** The settings, and where they came from. */
export interface TracedSettings {
  settings: Settings;
  isProduction: boolean;
  /** The layers merged, before defaults and parsing. */
  given: Tree;
  sourceOf: SourceOf;
  /** The variables that files use as `${NAME}`, with their values. */
  filledIn: Map<string, string>;
}

/** Reads the settings of the standalone server. Later layers win; groups merge, and a list is replaced whole. */
export function loadSettings(options: LoadOptions): Settings {
  const traced = traceSettings(options);
  if (traced.isProduction) checkProduction(traced.settings, options);
  return traced.settings;
}

/** Without the checks of production, for the commands that show or mend what those refuse. */
export function traceSettings(options: LoadOptions): TracedSettings {
  const environment = openEnvironment(options.directory, options.variables);
  const filledIn = new Map<string, string>();
  const layers = [...fileLayers(options, environment, filledIn), ...variableLayers(environment)];
  const given = layers.map(({ values }) => values).reduce(merge, {});
  const source: SourceOf = (path) => sourceOf(layers, path);
  const settings = parseSettings(given, source);
  return { settings, isProduction: isProduction(settings, environment('NODE_ENV')), given, sourceOf: source, filledIn };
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
