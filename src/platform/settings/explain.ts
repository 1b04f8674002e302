import { z } from 'zod';
import { issuerOf, settingsSchema } from '../../core/settings/schema.js';
import type { TracedSettings } from './load.js';
import { isSecretVariable, MASK, mask } from './masking.js';
import { isTree } from './settings-file.js';

interface ExplainedSetting {
  key: string;
  /** Null where it is not set. */
  value: unknown;
  /** A file, a variable, or `default`. */
  source: string;
}

/** Every setting as the server would use it, with secrets masked. */
export function explainSettings({ settings, given, sourceOf, filledIn }: TracedSettings): ExplainedSetting[] {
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
