// An operation's errors name the fields of its input. This file rewords them to name the flags that the user typed.

import { Refusal } from '../platform/http/refusal.js';
import { type FieldProblem, SetupError } from '../platform/settings/setup-error.js';

/** The flag or argument of each field, such as `--redirect-uri` for `redirect_uris`. */
type Labels = Record<string, string>;

/** Returns a handler for `catch` that rethrows a validation error in terms of flags. */
export function rethrowWithFlags(labels: Labels): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof Refusal || error instanceof SetupError)) throw error;
    const problems = error instanceof Refusal ? error.options.problems : error.problems;
    if (!problems) throw error;
    const byName = new Map(Object.entries(labels));
    const reworded = new Map(problems.map((problem) => [problem.message, reword(problem, byName)]));
    const lines = error.message.split(/(\n(?: {2}- )?)/);
    throw new SetupError(lines.map((line) => reworded.get(line) ?? line).join(''));
  };
}

function reword({ field, message }: FieldProblem, labels: Map<string, string>): string {
  const [, name = '', inside = ''] = /^(\w*)\.?(.*)$/s.exec(field) ?? [];
  const label = labels.get(name);
  if (!label) return message;
  if (!message.startsWith(`${field} `)) return `${label}: ${message}`;
  const [, index] = /^\[(\d+)\]$/.exec(inside) ?? [];
  const place = index ? ` (number ${Number(index) + 1})` : inside && ` (${inside.startsWith('[') ? field : inside})`;
  // Only names such as `jwks_uri` are replaced, because "scope" or "name" may be a plain word of the sentence.
  const rest = message
    .slice(field.length)
    .replace(/(?<= )[a-z]+[_A-Z]\w+(?=[.,:]?( |$))/g, (word) => labels.get(word) ?? word)
    .replace(/set (\w+) to true/, (words, other) => (labels.has(other) ? `add ${labels.get(other)}` : words));
  return `${label}${place}${rest}`;
}
