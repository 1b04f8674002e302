import ejs from 'ejs';
import { listProblems, SetupError } from '../settings/setup-error.js';
import { suggest } from '../settings/suggest.js';
import { readTextFile } from '../settings/text-file.js';
import { filesIn, type ModuleFiles } from './module-files.js';

/** Fills a view, which sees the data as `page`. */
export type FillTemplate = (view: string, page: object) => string;

/** Compiles every template now, so that a broken one stops the start and not a user's sign-in. */
export function loadTemplates(modules: readonly ModuleFiles[], overrides: string | undefined): FillTemplate {
  const paths = new Map(
    modules.flatMap(({ name, views }) =>
      [...filesIn(views, `the views of the module ${name}`)]
        .filter(([file]) => file.endsWith('.ejs'))
        .map(([file, path]): [string, string] => [`${name}/${file}`, path]),
    ),
  );
  const own = filesIn(overrides, 'branding.views');
  const problems = [...own.keys()]
    .filter((file) => !paths.has(file))
    .map((file) => `${file} overrides no template.${nearest(file, [...paths.keys()])}`);
  if (problems.length > 0) throw listProblems(`The folder of branding.views (${overrides}) needs a change:`, problems);

  const templates = new Map([...paths].map(([file, path]) => [file.slice(0, -4), compile(own.get(file) ?? path)]));
  const missing = (view: string): string => `There is no view ${view}.${suggest(view, templates.keys())}`;
  for (const { name, layout } of modules) {
    if (layout && !templates.has(layout)) throw new SetupError(`The module ${name} names a layout. ${missing(layout)}`);
  }
  return (view, page) => {
    const template = templates.get(view);
    if (!template) throw new TypeError(missing(view));
    return template(page);
  };
}

function nearest(file: string, known: string[]): string {
  const inAnotherFolder = known.find((each) => each.endsWith(`/${file.split('/').at(-1)}`));
  if (inAnotherFolder) return ` Did you mean ${inAnotherFolder}?`;
  return suggest(file, known) || ' Name it MODULE/VIEW.ejs, such as sign-in/login.ejs.';
}

function compile(filename: string): ejs.TemplateFunction {
  const source = readTextFile(filename) ?? '';
  try {
    return ejs.compile(source, { filename, strict: true, localsName: 'page' });
  } catch (error) {
    throw new SetupError(`The template ${filename} cannot be compiled: ${(error as Error).message.split('\n')[0]}`);
  }
}

// `Markup` is the only HTML that a message can hold. Catalogues and params are text, and are always escaped.

class Markup {
  constructor(readonly html: string) {}
  toString(): string {
    return this.html;
  }
}

export const toHtml = (value: unknown): string =>
  value instanceof Markup ? value.html : ejs.escapeXML(String(value ?? ''));

/** `bdi` keeps a right-to-left name from reordering the sentence round it. */
export const MARKUP_HELPERS: Record<string, (...values: unknown[]) => object> = {
  bdi: (text) => new Markup(`<bdi>${toHtml(text)}</bdi>`),
  strong: (text) => new Markup(`<strong><bdi>${toHtml(text)}</bdi></strong>`),
  mono: (text) => new Markup(`<code>${toHtml(text)}</code>`),
  anchor(href, text): Markup {
    const isWeb = /^https?:$/.test(URL.parse(String(href), 'https://relative.invalid')?.protocol ?? '');
    return new Markup(isWeb ? `<a href="${toHtml(String(href))}">${toHtml(text)}</a>` : toHtml(text));
  },
};
