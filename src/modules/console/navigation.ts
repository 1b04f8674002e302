import type { OperationName } from '../../operations/operations.js';
import type { Link } from './sheet.js';
import type { Visit } from './visit.js';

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
export function sectionOf(visit: Visit, operation: OperationName): Link {
  return visit.link(...entryOf(operation));
}

export function menuOf(visit: Visit, operation: OperationName): Link[][] {
  const [, current] = entryOf(operation);
  return GROUPS.map((group) => group.map(([text, name]) => ({ ...visit.link(text, name), current: name === current })));
}
