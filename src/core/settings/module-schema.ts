import { z } from 'zod';
import { isTree } from '../../platform/settings/settings-file.js';
import { text } from '../../platform/settings/values.js';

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

export const languageTag = z
  .string()
  .refine(
    (tag) => /^[a-z]{2,3}(-[A-Z][a-z]{3})?(-([A-Z]{2}|\d{3}))?$/.test(tag),
    'must be a language tag such as de or pt-BR',
  );

const form = z.string().optional();
const pluralForms = z.strictObject({ zero: form, one: form, two: form, few: form, many: form, other: text });

export const catalogueSchema = z.record(
  z.string(),
  z.union([z.string(), pluralForms], 'must be text, or plural forms such as { one: "…", other: "…" }'),
);

export const messagesSchema = z.record(languageTag, catalogueSchema);

export type Catalogue = z.output<typeof catalogueSchema>;
export type Message = Catalogue[string];
