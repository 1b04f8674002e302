// A `Phrase` names a message and its parameters, so that it can be translated once the reader's language is known.
import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { text } from '../settings/values.js';
import { VIEWS } from '../views/module-files.js';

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

/** What stands for each `{name}` in a message. `count` also chooses among plural forms. */
export type MessageParams = Record<string, unknown>;

export class Phrase {
  constructor(
    readonly key: string,
    readonly params: MessageParams = {},
  ) {}
}

/** A string is shown as it is. */
export type Text = string | Phrase;

export const phrase = (key: string, params?: MessageParams): Phrase => new Phrase(key, params);

export const PLACEHOLDER = /\{(\w+)\}/g;

/** A message as its literal pieces and its params' values, in order. A value is never read as a message. */
export function fillIn(message: Message, locale: string, params: MessageParams): unknown[] {
  const form =
    typeof message === 'string'
      ? message
      : (message[new Intl.PluralRules(locale).select(Number(params.count))] ?? message.other);
  return form.split(PLACEHOLDER).map((piece, index) => {
    if (index % 2 === 0) return piece;
    const value = Object.hasOwn(params, piece) ? params[piece] : `{${piece}}`;
    return piece === 'count' && typeof value === 'number' ? value.toLocaleString(locale) : (value ?? '');
  });
}

const builtIn = new Map<string, Catalogue>();

/** Returns a built-in message in English, for the log and for programs. */
export function inEnglish(text: unknown): string {
  if (!(text instanceof Phrase)) return String(text);
  const [module = '', ...rest] = text.key.split('.');
  const catalogue: Catalogue =
    builtIn.get(module) ?? JSON.parse(readFileSync(new URL(`${module}/messages/en.json`, VIEWS), 'utf8'));
  builtIn.set(module, catalogue);
  return fillIn(catalogue[rest.join('.')] ?? text.key, 'en', text.params)
    .map(inEnglish)
    .join('');
}
