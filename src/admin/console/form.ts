// Makes the screen of an operation that takes a form. A form without fields is a confirmation.

import { isDeepStrictEqual } from 'node:util';
import type { OperationName, ResultOf } from '../../core/operations/operations.js';
import { Refusal } from '../../platform/http/refusal.js';
import { asRefusal, type ConsoleContext, type Params, type Redirect, type Screen } from './context.js';
import { besideField, type Field, fromText, optionKey, readFields, toText, type Values } from './fields.js';
import type { Block, Link, Maybe, PageModel } from './page-model.js';

export interface Form<Result> {
  title: string;
  lead: string;
  /** The page that Cancel leads to. By default, a successful submission leads there too. */
  parent: Link;
  above?: Maybe<Block>[];
  /** The part of the input that says what is acted on. */
  target?: Values;
  /** Input that is fixed when the form is shown, such as a revision. The form's URL carries it. */
  seen?: Params;
  fields?: Field[];
  values?: Values;
  /** Sends only what differs from `values`, and null for what was emptied. */
  isEdit?: boolean;
  button: string;
  danger?: boolean;
  /** Returns a notice for the parent page, a redirect, or a page that shows a secret once. */
  done(result: Result): string | Redirect | PageModel;
}

type Texts = Record<string, string>;

export function formScreen<Name extends OperationName>(
  operation: Name,
  describe: (screen: ConsoleContext) => Form<ResultOf<Name>> | Promise<Form<ResultOf<Name>>>,
): Screen {
  const actionOf = (screen: ConsoleContext, { seen }: Form<never>): string =>
    screen.url(operation, { ...screen.query, ...seen });
  return {
    operation,
    async show(screen): Promise<PageModel> {
      const form = await describe(screen);
      const texts = textsOf(form, (field) => toText(field, form.values?.[field.name]));
      return toPageModel(form, actionOf(screen, form), texts);
    },

    async submit(screen, posted): Promise<PageModel | Redirect> {
      const form = await describe(screen);
      const texts = textsOf(form, ({ name }) => posted.getAll(name).join(' '));
      const [values, problems] = readFields(form.fields ?? [], texts);
      const seen = Object.fromEntries(Object.keys(form.seen ?? {}).map((name) => [name, screen.query[name]]));
      const input = { ...(form.isEdit ? changesOf(form, values) : values), ...seen, ...form.target };
      const result =
        problems.length > 0
          ? new Refusal(400, 'invalid_request', 'A field cannot be read.', { problems })
          : await screen.perform(operation, input).catch(asRefusal);
      if (result instanceof Refusal) return toPageModel(form, actionOf(screen, form), texts, result);
      const next = form.done(result);
      return typeof next === 'string' ? { to: form.parent.href, notice: next } : next;
    },
  };
}

function textsOf({ fields = [] }: Form<never>, textOf: (field: Field) => string): Texts {
  return Object.fromEntries(fields.map((field) => [field.name, textOf(field)]));
}

function changesOf({ fields = [], values: old = {} }: Form<never>, values: Values): Values {
  const changed = fields.filter(
    (field) => !isDeepStrictEqual(values[field.name], fromText(field, toText(field, old[field.name]))),
  );
  return Object.fromEntries(changed.map(({ name }) => [name, values[name] ?? null]));
}

function toPageModel(form: Form<never>, action: string, texts: Texts, refusal?: Refusal): PageModel {
  const { title, lead, parent, above = [], button, danger } = form;
  const problems = refusal?.options.problems ?? [];
  const about = (name: string): typeof problems => problems.filter(({ field }) => field.split(/[.[]/)[0] === name);
  const fields = (form.fields ?? []).map((field) => ({
    ...field,
    text: field.type === 'password' ? '' : texts[field.name],
    options: field.options?.map(([label, value]) => ({ label, key: optionKey(value) })),
    error: about(field.name).map(besideField).join(' '),
  }));
  const placed = fields.flatMap(({ name }) => about(name));
  const unplaced = problems.filter((problem) => !placed.includes(problem)).map(({ message }) => message);
  const marked = fields.flatMap(({ label, error }) => (error ? label : []));
  const error = marked.length > 0 ? [`Nothing was changed. See below: ${marked.join(', ')}.`, ...unplaced] : unplaced;
  return {
    title,
    lead,
    parent,
    status: refusal?.status,
    blocks: [
      refusal && { view: 'note', tone: 'alert', text: error.join(' ') || refusal.message },
      ...above,
      { view: 'form', action, fields, button, danger, cancel: parent.href },
    ],
  };
}
