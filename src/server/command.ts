import { userInfo } from 'node:os';
import { ownerActor, userActor } from '../core/operations/actor.js';
import type { OperationDeps } from '../core/operations/operation.js';
import type { OperationName } from '../core/operations/operations.js';
import { performer } from '../core/operations/perform.js';
import type { Streams } from '../core/operations/streams.js';
import { findUser } from '../core/users/lookup.js';

/** An operation as the CLI asks for it, of its own process or of a running server. */
export interface Command {
  name: OperationName;
  input: unknown;
  /** The user with whose rights, and under whose name, it runs. */
  as?: string;
}

export async function runCommand(
  deps: OperationDeps,
  { name, input, as }: Command,
  streams?: Partial<Streams>,
): Promise<unknown> {
  const actor = as === undefined ? ownerActor('cli', systemUser()) : userActor('cli', await findUser(deps, as));
  return performer(deps)(actor, name, input, streams);
}

/** A container can run under an id that has no name. */
function systemUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
