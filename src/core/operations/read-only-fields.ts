// A record that was shown can be sent back to the operation that updates it, or to the one that creates its like. It
// then has fields that the operation does not take. Each is accepted if it is true of the record, and refused by name
// if it is not, so that no edit is lost in silence. A key that the record does not have is left for the schema to refuse.

import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { Refusal } from '../../platform/http/refusal.js';
import { isTree } from '../../platform/settings/tree.js';
import { invalidField, type Operation, type OperationDeps } from './operation.js';
import type { Fields } from './records.js';

type Operations = OperationDeps['operations'];

/** These tell where a record came from, how it was used, and which credentials it has. A new record has its own. */
const HISTORY = [
  'source',
  'createdAt',
  'lastUsedAt',
  'secrets',
  'hasPassword',
  'invitation',
  'declared',
  'lastAdmin',
  'locked',
];

/** These vouch for a value that the record had when it was shown, which a copy or a later version may not share. */
const VOUCHING = ['emailVerified'];

/** These change without any request, so a difference is no edit. */
const PASSING = ['pending', 'oldSecretsUntil'];

const isUpdate = ({ route }: Operation): boolean => route.startsWith('PATCH ');
const pathOf = ({ route }: Operation): string => route.replace(/^\w+ /, '');
const keysOf = (schema: z.ZodType): string[] => (schema instanceof z.ZodObject ? Object.keys(schema.shape) : []);
const asJson = (value: unknown): Fields => JSON.parse(JSON.stringify(value));

/** The operation that shows the record which this one updates or creates. */
export function showOperationOf(operations: Operations, name: string): [string, Operation] | undefined {
  const operation = operations[name];
  if (!operation) return undefined;
  return Object.entries(operations).find(([other, { route }]) =>
    isUpdate(operation)
      ? route === `GET ${pathOf(operation)}`
      : other !== name && other === name.replace(/ create$/, ' show'),
  );
}

/** The fields of a row of the list. Those that the record itself lacks describe other records, as a count does. */
function listedKeysOf(operations: Operations, showName: string): string[] {
  const page = operations[showName.replace(/ show$/, ' list')]?.output;
  const items = page instanceof z.ZodObject ? page.shape.items : undefined;
  return items instanceof z.ZodArray ? keysOf(items.element as z.ZodType) : [];
}

export interface SentBack {
  /** What is left for the operation. */
  input: unknown;
  /** Throws if the record that was created differs from a read-only field. Call it before the commit. */
  checkResult?(result: unknown): void;
}

/** `perform` runs an operation as the caller. */
export async function takeReadOnlyFields(
  operations: Operations,
  name: string,
  given: unknown,
  perform: (name: string, input: Fields) => Promise<unknown>,
): Promise<SentBack> {
  const operation = operations[name];
  const taken = operation ? keysOf(operation.input) : [];
  if (!operation || !isTree(given) || Object.keys(given).every((key) => taken.includes(key))) return { input: given };
  const [showName, show] = showOperationOf(operations, name) ?? [];
  if (!showName || !show) return { input: given };
  const isExtra = (key: string): boolean => !taken.includes(key) && Object.hasOwn(given, key);
  const readOnly = keysOf(show.output).filter((key) => isExtra(key) && !PASSING.includes(key));
  const ignored = [...keysOf(show.output), ...listedKeysOf(operations, showName)].filter(
    (key) => isExtra(key) && !readOnly.includes(key),
  );
  if (readOnly.length + ignored.length === 0) return { input: given };
  const only = (keep: (key: string) => boolean): Fields =>
    Object.fromEntries(Object.entries(given).filter(([key]) => keep(key) && !ignored.includes(key)));

  if (!isUpdate(operation)) {
    function checkResult(result: unknown): void {
      const made = asJson(operation?.output.parse(result));
      const stated = only((key) => readOnly.includes(key) && !HISTORY.includes(key));
      const other = Object.keys(stated).find(
        (key) => !isSame(stated[key], made[key] ?? (isEmptyList(stated[key]) ? [] : null)),
      );
      if (other) throw invalidField(other, 'cannot be set when the record is created. Leave it out');
    }
    // A record shows null for a field that it lacks.
    const isUnset = (key: string): boolean => given[key] === null && taken.includes(key);
    return { input: only((key) => !readOnly.includes(key) && !isUnset(key) && !VOUCHING.includes(key)), checkResult };
  }

  const naming = keysOf(show.input);
  const shown = asJson(
    await perform(
      showName,
      only((key) => naming.includes(key)),
    ),
  );
  const changed = readOnly.find((key) => !isSame(given[key], shown[key], key));
  if (changed) throw readOnlyRefusal(operations, operation, changed);
  // An edit cannot be told from the retry of a request that has replaced the value, and thereby turned the flag off.
  const raised = VOUCHING.find((key) => given[key] === true && shown[key] === false);
  if (raised)
    throw invalidField(
      raised,
      'cannot be turned on in a whole record, which may be out of date. Get the record again, or send this field on its own',
    );
  // An unchanged field is left out too. It may show a default, which must not be stored, or a value from before a rule.
  // And an `emailVerified` that was shown is about the old address, so it must not vouch for a new one.
  const isNeeded = (key: string): boolean =>
    !taken.includes(key) ||
    naming.includes(key) ||
    !z.safeParse(operation.input.shape[key], undefined).success ||
    !isDeepStrictEqual(given[key], shown[key]);
  return { input: only((key) => !readOnly.includes(key) && isNeeded(key)) };
}

const isEmptyList = (value: unknown): boolean => Array.isArray(value) && value.length === 0;

/** A time of last use moves on by itself, so an earlier one is what was shown and not an edit. */
function isSame(sent: unknown, shown: unknown, key = ''): boolean {
  if (/^last\w+At$/.test(key) && typeof shown === 'string')
    return sent === null || (typeof sent === 'string' && Date.parse(sent) <= Date.parse(shown));
  if (typeof sent !== 'object' || typeof shown !== 'object' || !sent || !shown)
    return (sent ?? null) === (shown ?? null);
  return (
    Array.isArray(sent) === Array.isArray(shown) &&
    Object.keys({ ...sent, ...shown }).every((each) => isSame(Reflect.get(sent, each), Reflect.get(shown, each), each))
  );
}

function readOnlyRefusal(operations: Operations, update: Operation, field: string): Refusal {
  const setter = Object.values(operations).find(
    (other) => other.access === 'write' && pathOf(other) === `${pathOf(update)}/${field}`,
  );
  const fix = setter ? `To change it, use ${setter.route}` : 'Leave it out, or get the record again if it has changed';
  return invalidField(field, `is read-only here, and differs from the record's. ${fix}`);
}
