// A management action is described once. The admin API, the console and the CLI are made from that description, and
// all run it through perform.ts.

import { z } from 'zod';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Changes } from '../../platform/database/changes.js';
import type { Database, Queryable } from '../../platform/database/database.js';
import type { Page } from '../../platform/database/page.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Logger } from '../../platform/log/logger.js';
import { parseOptions } from '../../platform/settings/parse.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import { text, wholeNumber } from '../../platform/settings/values.js';
import type { Audit } from '../audit/audit.js';
import type { EventBus } from '../audit/events.js';
import type { AuditNote } from '../audit/log.js';
import type { Atomically, AuditedTransaction, RecordStatement } from '../audit/transaction.js';
import type { Clients } from '../clients/clients.js';
import type { Consents } from '../grants/consents.js';
import type { CustomGrants } from '../grants/custom-grants.js';
import type { Grants } from '../grants/grants.js';
import type { HookLookup } from '../hooks.js';
import type { KeyStore } from '../keys/store.js';
import type { Resources } from '../resources/resources.js';
import type { SignIns } from '../sessions/sign-ins.js';
import type { Settings } from '../settings/schema.js';
import type { Users } from '../users/directory.js';
import type { Streams } from './streams.js';

/** What is open before the settings are applied to the database, which already calls hooks. */
export interface HookDeps {
  issuer: string;
  settings: Settings;
  log: Logger;
  database: Database;
  atomically: Atomically;
  users: Users;
  resources: Resources;
  hooks: HookLookup;
  /** Most commands need no secret. Throws if it is not this database's. Inside a transaction, pass that. */
  openKeyring(on?: Queryable): Promise<Keyring>;
}

/** The stores that operations work on. A command has these, and a server builds the rest of its context on them. */
export interface OperationDeps extends HookDeps {
  recordStatement: RecordStatement;
  changes: Changes;
  events: EventBus;
  audit: Audit;
  signIns: SignIns;
  clients: Clients;
  grants: Grants;
  consents: Consents;
  keyStore: KeyStore;
  /** The core's and the modules', by their names on the command line and in the audit log. */
  operations: Readonly<Record<string, Operation>>;
  /** The grant types that the app and the modules have added. */
  customGrants: CustomGrants;
  /** The caller is an app that keeps its users to itself, so any id that it names is a user's. */
  vouches?: boolean;
  /** The caller names users by id, so another user who signs in with that text is not meant. */
  prefersIds?: boolean;
  /** The caller passes on what a signed-in user asks for, so an API key that it makes is that user's own. */
  actsForUser?: boolean;
}

export type Access = 'read' | 'write';

/** Makes a write's change, in one transaction with its entry in the audit log. `change` returns the write's result. */
export type CommitResult<Output> = <Result extends Output>(
  change: (transaction: AuditedTransaction) => Promise<Result>,
) => Promise<Result>;

/** Where a command is friendlier than what the schemas give. Each list and key names fields of the input. */
export interface CommandHints<Result> {
  /** Fields that are arguments, though they are not in the route's path. */
  arguments?: string[];
  without?: string[];
  required?: string[];
  help?: Record<string, string>;
  /** The result as people read it. The default shows it field by field. */
  view?(result: Result): string;
}

export interface Operation<
  Input extends z.ZodObject = z.ZodObject,
  Output extends z.ZodType = z.ZodType,
  Deps = OperationDeps,
> {
  summary: string;
  /** A write is also audited. */
  access: Access;
  /** In the admin API. Each `:name` is a field of the input. */
  route: `${'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'} /${string}`;
  input: Input;
  /** Whatever else the result holds is left out. */
  output: Output;
  /** It streams beside its input and output: it reads the files of these names, or writes one. */
  file?: { reads: readonly string[] } | { writes: string };
  /** Throws a `Refusal` for input that it cannot accept. A write ends in one call of `commit`. */
  run(deps: Deps, input: z.output<Input>, means: Streams & { commit: CommitResult<unknown> }): Promise<unknown>;
  /** What the audit log keeps: before the action without a result, and after it with one. Never a secret. */
  note?(input: z.output<Input>, result?: z.output<Output>): AuditNote;
  command?: CommandHints<z.output<Output>>;
  /** Its JSON body may be as large as an uploaded file. */
  takesLargeBody?: boolean;
}

type Loose<Value> = Value extends readonly (infer Item)[]
  ? readonly Loose<Item>[]
  : Value extends object
    ? { [Key in keyof Value]: Loose<Value[Key]> }
    : Value;

/** Returns the description as it is. It lets TypeScript check `run` against the two schemas. */
export function operation<Input extends z.ZodObject, Output extends z.ZodType, Deps = OperationDeps>(
  description: Omit<Operation<Input, Output>, 'run'> & {
    run(
      deps: Deps,
      input: z.output<Input>,
      means: Streams & { commit: CommitResult<Loose<z.input<Output>>> },
    ): Promise<Loose<z.input<Output>>>;
  },
): Operation<Input, Output, Deps> {
  return description as Operation<Input, Output, Deps>;
}

export function parseInput<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  try {
    return parseOptions(schema, input, 'The input needs a change:');
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    throw new Refusal(400, 'invalid_request', error.message, { problems: error.problems });
  }
}

/** The fields that every list takes. */
export const listing = {
  search: text.trim().max(200).optional().describe('Only those that hold this text'),
  after: text.max(4000).optional().describe('The "next" of the page before'),
  limit: wholeNumber(1, 500).default(50).describe('How many a page has'),
};

export function pageOf<Item extends z.ZodType>(item: Item): z.ZodType<Page<z.output<Item>>, Page<z.input<Item>>> {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}

type Changeable<Shape extends z.ZodRawShape> = {
  [Key in keyof Shape]: z.ZodType<z.output<Shape[Key]> | null | undefined>;
};

/** For an edit: a field that is left out stays as it is, and null gives it its default. */
export function changeable<Shape extends Record<string, z.ZodType>>(shape: Shape): Changeable<Shape> {
  const bare = (field: z.ZodType): z.ZodType =>
    field instanceof z.ZodDefault || field instanceof z.ZodOptional ? bare(field.unwrap() as z.ZodType) : field;
  return Object.fromEntries(
    Object.entries(shape).map(([name, field]) => [name, bare(field).nullish()]),
  ) as unknown as Changeable<Shape>;
}

export function withChanges(old: object, changes: object): Record<string, unknown> {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  return Object.fromEntries([...new Map([...Object.entries(old), ...given])].filter(([, value]) => value !== null));
}

export function invalid(message: string): Refusal {
  return new Refusal(400, 'invalid_request', message);
}

/** For one field, so that a form can show it there. The message follows the field's name. */
export function invalidField(field: string, message: string): Refusal {
  const sentence = `${field} ${message}${/[.?]$/.test(message) ? '' : '.'}`;
  return new Refusal(400, 'invalid_request', sentence, { problems: [{ field, message: sentence }] });
}

export function notFound(message: string): Refusal {
  return new Refusal(404, 'not_found', message);
}
