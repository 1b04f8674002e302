// The one way to run an operation: permission, validation, an audit entry, and then the action.
import { SetupError } from '../config/setup-error.js';
import { BadCursor } from '../db/page.js';
import { Refusal } from '../http/refusal.js';
import { NO_STREAMS, type Streams } from '../transfer/streams.js';
import type { Actor } from './actor.js';
import { invalid, invalidField, type Operation, type OperationNeeds, parseInput } from './operation.js';
import { OPERATIONS, type OperationName, type ResultOf } from './operations.js';

export type Perform = <Name extends OperationName>(
  actor: Actor,
  name: Name,
  input: unknown,
  streams?: Partial<Streams>,
) => Promise<ResultOf<Name>>;

export function performer(shared: OperationNeeds): Perform {
  return async <Name extends OperationName>(
    actor: Actor,
    name: Name,
    given: unknown,
    offered?: Partial<Streams>,
  ): Promise<ResultOf<Name>> => {
    const operation: Operation = OPERATIONS[name];
    const entry = { action: name, actor: actor.name, via: actor.via, address: actor.address, userId: actor.userId };
    // The console's links have only the id, and each of its pages shows whom that is.
    const needs = { ...shared, prefersIds: actor.via === 'console' };
    if (!actor.may.includes(operation.access)) {
      needs.audit.log.addAnonymous({ ...entry, outcome: 'refused', details: { error: 'forbidden' } });
      throw new Refusal(
        403,
        'forbidden',
        `You may not ${operation.access === 'read' ? 'see' : 'change'} this. It takes an admin.`,
      );
    }
    const input = parseInput(operation.input, given ?? {});
    const streams = { ...NO_STREAMS, ...offered };
    // What another instance or a command has just done counts.
    await needs.changes.catchUp();
    if (operation.access === 'read') return (await run(needs, operation, input, streams)) as ResultOf<Name>;

    // Stored first, so that nothing is done without a trace.
    const complete = await needs.audit.log.begin({ ...entry, ...operation.note?.(input) });
    try {
      const result = await run(needs, operation, input, streams);
      await complete('done', operation.note?.(input, result) ?? {});
      return result as ResultOf<Name>;
    } catch (error) {
      await (error instanceof Refusal
        ? complete('refused', { details: { error: error.code } })
        : complete('failed', {}));
      throw error;
    } finally {
      await needs.changes.catchUp();
    }
  };
}

async function run(
  needs: OperationNeeds,
  operation: Operation,
  input: Record<string, unknown>,
  streams: Streams,
): Promise<unknown> {
  try {
    return operation.output.parse(await operation.run(needs, input, streams));
  } catch (error) {
    if (error instanceof BadCursor) throw invalidField('after', 'must be the "next" of a page of this list');
    throw error instanceof SetupError ? invalid(error.message) : error;
  }
}
