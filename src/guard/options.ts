import { suggest } from '../platform/settings/suggest.js';

const FOR_ROUTES = ' Scopes and roles are required with requireScope(), requireRole() or guard(request, requirements).';

/** Refuses a misspelled option, which would otherwise leave its check switched off. */
export function checkOptionNames(functionName: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`${functionName} takes its options as an object.`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const hint = suggest(unknown, known) || (/scope|role/i.test(unknown) ? FOR_ROUTES : ` It has ${known.join(', ')}.`);
  throw new TypeError(`${functionName} has no option ${unknown}.${hint}`);
}

/** Refuses the text "false", as an environment variable gives it, which would otherwise count as true. */
export function checkFlag(name: string, value: unknown): void {
  if (typeof (value ?? false) !== 'boolean') throw new TypeError(`${name} must be true or false.`);
}
