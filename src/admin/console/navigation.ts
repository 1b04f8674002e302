import type { OperationName } from '../../core/operations/operations.js';
import type { ConsoleContext } from './context.js';
import type { Link } from './page-model.js';

const GROUPS: [text: string, operation: OperationName][][] = [
  [
    ['Overview', 'audit activity'],
    ['Clients', 'clients list'],
    ['Users', 'users list'],
    ['Resources', 'resources list'],
  ],
  [
    ['Sessions', 'sessions list'],
    ['Consents', 'consents list'],
    ['API keys', 'api-keys list'],
  ],
  [
    ['Signing keys', 'keys list'],
    ['Audit log', 'audit list'],
    ['Token inspector', 'tokens inspect'],
  ],
];

function entryOf(operation: OperationName): [string, OperationName] {
  const entries = GROUPS.flat();
  const list = `${operation.split(' ')[0]?.replace('scopes', 'resources').replace('import', 'users')} list`;
  const find = (wanted: string): [string, OperationName] | undefined => entries.find(([, name]) => name === wanted);
  return find(operation) ?? find(list) ?? ['Overview', 'audit activity'];
}

/** The entry of the menu that an operation belongs under. */
export function sectionOf(visit: ConsoleContext, operation: OperationName): Link {
  return visit.link(...entryOf(operation));
}

export function menuOf(visit: ConsoleContext, operation: OperationName): Link[][] {
  const [, current] = entryOf(operation);
  return GROUPS.map((group) => group.map(([text, name]) => ({ ...visit.link(text, name), current: name === current })));
}
