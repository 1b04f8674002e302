import { z } from 'zod';
import { isTree } from '../../platform/settings/settings-file.js';

const entry = z.strictObject({
  module: z.custom<string | object>(
    (value) => (typeof value === 'string' ? value !== '' : isTree(value)),
    'must be a file such as ./modules/hello/index.mjs, or the name of a package',
  ),
  // Checked once the module is loaded, as only it knows its keys.
  settings: z.record(z.string(), z.unknown()).nullish(),
});

/** A module without settings needs no group round it. In code, a module can stand in the place of its file. */
export const modulesSchema = z.array(
  z.preprocess(
    (value) => (isTree(value) && ('module' in value || !('name' in value)) ? value : { module: value }),
    entry,
  ),
);
