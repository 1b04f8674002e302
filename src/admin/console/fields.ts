// Converts between the strings of a form and an operation's input. The operation does the validation.

import type { FieldProblem } from '../../platform/settings/setup-error.js';

export interface Field {
  name: string;
  label: string;
  /** `lines` and `words` are lists, `pairs` is a name and a text on each line, and `checks` is a list of options. */
  type?:
    | 'text'
    | 'password'
    | 'area'
    | 'lines'
    | 'words'
    | 'pairs'
    | 'json'
    | 'checkbox'
    | 'checks'
    | 'select'
    | 'file';
  hint?: string;
  options?: [label: string, value: unknown][];
  required?: boolean;
  /** The field is in a collapsed section of the form. */
  advanced?: boolean;
}

export type Values = Record<string, unknown>;

const linesOf = (text: string): string[] => text.split(/[\r\n]+/).flatMap((line) => line.trim() || []);
const wordsOf = (text: string): string[] => text.split(/\s+/).filter(Boolean);

export function optionKey(value: unknown): string {
  return Array.isArray(value) ? value.toSorted().join(' ') || 'none' : String(value ?? '');
}

/** A value as the form shows it. */
export function toText({ type }: Field, value: unknown): string {
  if (value === undefined) return '';
  if (type === 'select') return optionKey(value);
  if (type === 'checkbox') return value ? 'true' : '';
  if (Array.isArray(value)) return value.join(type === 'lines' ? '\n' : ' ');
  if (typeof value !== 'object' || value === null) return String(value);
  const entries = Object.entries(value);
  if (type === 'pairs') return entries.map((pair) => pair.join(' ')).join('\n');
  return entries.length > 0 ? JSON.stringify(value, null, 2) : '';
}

/** Parses what was typed. Returns undefined for an empty field, and throws only for invalid JSON. */
export function fromText({ type, options = [] }: Field, text: string): unknown {
  switch (type) {
    case 'checkbox':
      return text !== '';
    case 'lines':
      return linesOf(text);
    case 'words':
      return wordsOf(text);
    case 'checks':
      return [...new Set(wordsOf(text))].sort();
    case 'pairs':
      return Object.fromEntries(linesOf(text).map((line) => /^(\S+)\s*(.*)$/s.exec(line)?.slice(1) ?? []));
    case 'json':
      return text.trim() ? JSON.parse(text) : undefined;
    case 'select':
      return (options.find(([, value]) => optionKey(value) === text) ?? [text, text || undefined])[1];
    case 'password':
      return text || undefined;
    default:
      return text.trim() || undefined;
  }
}

export function readFields(fields: Field[], texts: Record<string, string>): [Values, FieldProblem[]] {
  const [values, problems]: [Values, FieldProblem[]] = [{}, []];
  for (const field of fields) {
    try {
      values[field.name] = fromText(field, texts[field.name] ?? '');
    } catch {
      problems.push({ field: field.name, message: `${field.name} must be JSON, with names in double quotes.` });
    }
  }
  return [values, problems];
}

/** Rewords a problem for display beside its field, where the label makes the field's API name unnecessary. */
export function besideField({ field, message }: FieldProblem): string {
  if (!message.startsWith(`${field} `)) return message;
  const [, index, key] = /^\w+(?:\[(\d+)\]$|[.[](.*?)\]?$)/.exec(field) ?? [];
  return `${index ? `Entry ${Number(index) + 1}` : (key ?? 'This')}${message.slice(field.length)}`;
}
