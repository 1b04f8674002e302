import type { Context } from 'koa';
import { suggest } from '../settings/suggest.js';
import { toHtml } from '../views/markup.js';
import type { Catalogues } from './catalogues.js';
import { fallbacksFor, wishedLanguages } from './language.js';
import { fillIn, type MessageParams, Phrase } from './phrase.js';

/** Gives a message as plain text. */
export interface Translate {
  (key: string, params?: MessageParams): string;
  /** The language that was chosen. Store it to write to the same person later. */
  readonly locale: string;
}

export interface Translator {
  t: Translate;
  /** A message as HTML, with everything in it escaped but the markup helpers' results. */
  html(key: string, params?: MessageParams): string;
  /** A phrase in this language. Anything else is passed through. */
  say<Other>(text: Other | Phrase): Other | string;
  /** The language in which a module's pages come out, which is English until it has messages in the chosen one. */
  languageOf(module: string): string;
}

/** For a request, or without one for language tags with spaces between. */
export function createTranslator(catalogues: Catalogues, reader: Context | string | undefined): Translator {
  const wishes = typeof reader === 'object' && reader ? wishedLanguages(reader) : (reader ?? '').split(' ');
  const locales = fallbacksFor(wishes, [...catalogues.keys()]);

  function piecesOf(key: string, params: MessageParams = {}): unknown[] {
    for (const locale of locales) {
      const message = catalogues.get(locale)?.get(key);
      if (message === undefined) continue;
      return fillIn(message, locale, params).flatMap((piece) =>
        piece instanceof Phrase ? piecesOf(piece.key, piece.params) : [piece],
      );
    }
    throw new TypeError(`There is no message ${key}.${suggest(key, catalogues.get('en')?.keys() ?? [])}`);
  }

  const t = (key: string, params?: MessageParams): string => piecesOf(key, params).join('');
  const speaks = (locale: string, module: string): boolean =>
    [...(catalogues.get(locale)?.keys() ?? [])].some((key) => key.startsWith(`${module}.`));
  return {
    t: Object.assign(t, { locale: locales[0] ?? 'en' }),
    html: (key, params) => piecesOf(key, params).map(toHtml).join(''),
    say: (text) => (text instanceof Phrase ? t(text.key, text.params) : text),
    languageOf: (module) => locales.find((locale) => locale === 'en' || speaks(locale, module)) ?? 'en',
  };
}
