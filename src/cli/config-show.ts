import { settingsSchema } from '../core/settings/schema.js';
import { explainSettings } from '../platform/settings/explain.js';
import { traceSettings } from '../platform/settings/load.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { suggest } from '../platform/settings/suggest.js';
import { show } from '../platform/terminal/output.js';
import { formatItems } from '../platform/terminal/table.js';
import type { CommonOptions } from './commands.js';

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
