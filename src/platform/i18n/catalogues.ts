// Loads the modules' messages and the overrides in the settings. Every language is checked against the English one.

import { parseOptions } from '../settings/parse.js';
import { listProblems, SetupError } from '../settings/setup-error.js';
import { suggest } from '../settings/suggest.js';
import { readTextFile } from '../settings/text-file.js';
import { filesIn, type ModuleFiles } from '../views/module-files.js';
import { type Catalogue, catalogueSchema, languageTag, type Message, PLACEHOLDER } from './phrase.js';

/** By language tag, then by full key. */
export type Catalogues = ReadonlyMap<string, ReadonlyMap<string, Message>>;

interface Source {
  label: string;
  locale: string;
  messages: [string, Message][];
}

export function loadCatalogues(modules: readonly ModuleFiles[], changes: Record<string, Catalogue>): Catalogues {
  const files = modules.flatMap(sourcesOf);
  const english = new Map(files.flatMap(({ locale, messages }) => (locale === 'en' ? messages : [])));
  const sources = [
    ...files,
    ...Object.entries(changes).map(([locale, catalogue]) => ({
      label: `messages.${locale}`,
      locale,
      messages: Object.entries(catalogue),
    })),
  ];
  const problems = sources.flatMap(({ label, messages }) =>
    messages.flatMap(([key, message]) => faultsOf(english, key, message).map((fault) => `${label}: ${fault}`)),
  );
  if (problems.length > 0) throw listProblems('The messages need a change:', problems);

  const catalogues = new Map<string, Map<string, Message>>();
  for (const { locale, messages } of sources) {
    catalogues.set(locale, new Map([...(catalogues.get(locale) ?? []), ...messages]));
  }
  return catalogues;
}

function sourcesOf({ name, messages: folder }: ModuleFiles): Source[] {
  const files = [...filesIn(folder, `the messages of the module ${name}`)].filter(([file]) => file.endsWith('.json'));
  return files.map(([file, path]) => {
    const locale = file.replace(/\.json$/, '');
    if (!languageTag.safeParse(locale).success) {
      throw new SetupError(`${path} must be named after its language, such as de.json or pt-BR.json.`);
    }
    const catalogue = parseOptions(catalogueSchema, readJson(path), `${path} needs a change:`);
    return { label: path, locale, messages: Object.entries(catalogue).map(([key, each]) => [`${name}.${key}`, each]) };
  });
}

function readJson(path: string): unknown {
  const text = readTextFile(path) ?? '';
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new SetupError(`${path} is not valid JSON: ${(error as SyntaxError).message}`);
  }
}

function faultsOf(english: ReadonlyMap<string, Message>, key: string, message: Message): string[] {
  const original = english.get(key);
  if (original === undefined) return [`${key} is not among the English messages.${suggest(key, english.keys())}`];
  const known = placeholdersOf(original);
  const offer = known.length > 0 ? `It can use ${known.join(', ')}` : 'It has no placeholders';
  return placeholdersOf(message)
    .filter((name) => !known.includes(name))
    .map((name) => `${key} cannot fill ${name}. ${offer}.`);
}

function placeholdersOf(message: Message): string[] {
  const text = typeof message === 'string' ? message : ['{count}', ...Object.values(message)].join(' ');
  return [...new Set(text.match(PLACEHOLDER))];
}
