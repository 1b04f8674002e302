import { z } from 'zod';
import { issuerOf } from '../core/settings/schema.js';
import { isTree } from '../platform/settings/settings-file.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { suggest } from '../platform/settings/suggest.js';
import { show } from '../platform/terminal/output.js';
import { formatItems } from '../platform/terminal/table.js';
import { settingsSchema, type TracedSettings, traceSettings } from '../server/settings.js';
import type { CommonOptions } from './commands.js';
import { isSecretVariable, MASK, mask } from './masking.js';

interface ExplainedSetting {
  key: string;
  /** Null where it is not set. */
  value: unknown;
  /** A file, a variable, or `default`. */
  source: string;
}

/** Every setting as the server would use it, with secrets masked. */
function explainSettings({ settings, given, sourceOf, filledIn }: TracedSettings): ExplainedSetting[] {
  const secrets = [...filledIn].filter(([name]) => isSecretVariable(name)).map(([, value]) => value);
  const unset = Object.fromEntries(Object.keys(settingsSchema.shape).map((key) => [key, null]));
  return leavesOf({ ...unset, ...settings, issuer: issuerOf(settings) }, []).map(([path, value]) => {
    const written = writtenAt(given, path);
    const holdsSecret = leavesOf(written, [])
      .flatMap(([, leaf]) => leaf)
      .some((text) => typeof text === 'string' && secrets.some((secret) => text.includes(secret)));
    return {
      key: z.core.toDotPath(path),
      value: holdsSecret && typeof value !== 'boolean' ? MASK : mask(path, value ?? null),
      source: (written !== undefined && sourceOf(path)) || 'default',
    };
  });
}

/** A list of single values counts as one. */
function leavesOf(value: unknown, path: PropertyKey[]): [PropertyKey[], unknown][] {
  const isNested = Array.isArray(value) && value.some((item) => typeof item === 'object' && item !== null);
  const children = isNested ? [...value.entries()] : isTree(value) ? Object.entries(value) : [];
  return children.length > 0 ? children.flatMap(([key, child]) => leavesOf(child, [...path, key])) : [[path, value]];
}

/** A short form, such as a module's file alone, stands for all that parsing makes of it. */
function writtenAt(value: unknown, [key, ...rest]: PropertyKey[]): unknown {
  return key === undefined || typeof value !== 'object' || !value ? value : writtenAt(Reflect.get(value, key), rest);
}

export async function showConfig(prefix: string | undefined, options: CommonOptions): Promise<void> {
  const traced = traceSettings({ directory: process.cwd(), variables: process.env, config: options.config });
  const begun = explainSettings(traced).filter(({ key }) => key.startsWith(prefix ?? ''));
  // `port` is not a wish for `portal`.
  const named = begun.filter(({ key }) => /^($|[.[])/.test(key.slice(prefix?.length)));
  const rows = named.length > 0 ? named : begun;
  if (prefix && rows.length === 0) {
    throw new SetupError(`No setting starts with ${prefix}.${suggest(prefix, Object.keys(settingsSchema.shape))}`);
  }
  await show(options, rows, () => {
    const table = formatItems(rows, {
      SETTING: 'key',
      'SET BY': 'source',
      VALUE: ({ value }) => (typeof value === 'boolean' ? String(value) : value),
    });
    return `${table}\n\nDurations are in seconds.`;
  });
}
