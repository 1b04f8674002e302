// How each field of an operation's input appears on the command line, as read from its schema.
import { z } from 'zod';
import type { Operation } from '../core/operations/operation.js';
import { FIELD_HELP } from './field-help.js';

type Schema = z.core.JSONSchema.JSONSchema;

/** `words` is a list that may also come as one text with spaces. `records` and `json` are read from a file. */
type Kind = 'text' | 'switch' | 'list' | 'words' | 'pairs' | 'json' | 'records' | 'secret';

export interface Field {
  name: string;
  kind: Kind;
  /** Without its dashes. */
  flag: string;
  help: string;
  isRequired: boolean;
  /** Null gives it its default again. */
  canUnset: boolean;
}

export const kebab = (name: string): string =>
  name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`).replaceAll('_', '-');

export function fieldsOf({ input }: Operation, ownHelp: Record<string, string> = {}): Field[] {
  const { properties = {}, required = [] } = z.toJSONSchema(input, { io: 'input', unrepresentable: 'any' });
  return Object.entries(properties).map(([name, property]) => {
    const schema: Schema = Object(property);
    const forms = formsOf(schema);
    const kind = kindOf(name, forms);
    return {
      name,
      kind,
      flag: flagOf(name, kind),
      help: helpOf(ownHelp[name] ?? schema.description ?? FIELD_HELP[name] ?? '', schema, forms),
      isRequired: required.includes(name),
      canUnset: forms.some(({ type }) => type === 'null'),
    };
  });
}

/** The alternatives of a union, each with one type. */
function formsOf(schema: Schema): Schema[] {
  return schema.anyOf?.flatMap(formsOf) ?? [schema.type].flat().map((type) => ({ ...schema, type }));
}

function kindOf(name: string, forms: Schema[]): Kind {
  const as = (type: string): Schema | undefined => forms.find((form) => form.type === type);
  if (as('boolean')) return 'switch';
  if (/(secret|password|token)$/i.test(name)) return 'secret';
  if (as('array') && Object(as('array')?.items).type !== 'string') return 'records';
  if (as('array')) return as('string') ? 'words' : 'list';
  if (as('object')) return Object(as('object')?.additionalProperties).type === 'string' ? 'pairs' : 'json';
  return 'text';
}

function flagOf(name: string, kind: Kind): string {
  if (kind === 'secret') return kebab(name).replace(/.*-/, '');
  if (kind === 'json' || kind === 'records') return `${kebab(name)}-file`;
  return ['list', 'words', 'pairs'].includes(kind) ? kebab(name).replace(/s$/, '') : kebab(name);
}

function helpOf(text: string, schema: Schema, forms: Schema[]): string {
  const choices = forms.flatMap((form) => form.enum ?? Object(form.items).enum ?? []);
  const usual = [schema.default].flat().filter((value) => typeof value === 'string' || typeof value === 'number');
  return [
    text.replace(/^[A-Z](?![A-Z])/, (capital) => capital.toLowerCase()),
    choices.length > 0 ? `: ${choices.join(', ')}` : '',
    usual.length > 0 && !/default/i.test(text) ? ` (default: ${usual.join(' ')})` : '',
  ].join('');
}
