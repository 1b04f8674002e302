import { userInfo } from 'node:os';
import { ownerActor, userActor } from '../operations/actor.js';
import type { OperationNeeds } from '../operations/operation.js';
import type { OperationName } from '../operations/operations.js';
import { performer } from '../operations/perform.js';
import { findUser } from '../operations/user-rules.js';
import type { Streams } from '../transfer/streams.js';

/** An operation as the CLI asks for it, of its own process or of a running server. */
export interface Command {
  name: OperationName;
  input: unknown;
  /** The user with whose rights, and under whose name, it runs. */
  as?: string;
}

export async function runCommand(
  needs: OperationNeeds,
  { name, input, as }: Command,
  streams?: Partial<Streams>,
): Promise<unknown> {
  const actor = as === undefined ? ownerActor('cli', systemUser()) : userActor('cli', await findUser(needs, as));
  return performer(needs)(actor, name, input, streams);
}

/** A container can run under an id that has no name. */
function systemUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
