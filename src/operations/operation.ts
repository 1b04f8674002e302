// A management action is written once. The library and the CLI both call it, so they validate alike.
import type { z } from 'zod';
import type { ApiKeyStore } from '../api-keys/store.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import { parseOptions } from '../config/parse.js';
import type { Settings } from '../config/schema.js';
import { SetupError } from '../config/setup-error.js';
import { Refusal } from '../http/refusal.js';
import type { Users } from '../users/directory.js';

export interface OperationNeeds {
  settings: Settings;
  users: Users;
  clients: Clients;
  resources: Resources;
  apiKeys: ApiKeyStore;
  /** The caller is an app that keeps its users to itself, so any id that it names is a user's. */
  vouches?: boolean;
}

/** Throws a `Refusal` for input that it cannot accept. */
export type Operation<Result> = (needs: OperationNeeds, input: unknown) => Promise<Result>;

export function operation<Schema extends z.ZodType, Result>(
  schema: Schema,
  handler: (needs: OperationNeeds, input: z.output<Schema>) => Promise<Result>,
): Operation<Result> {
  function parse(input: unknown): z.output<Schema> {
    try {
      return parseOptions(schema, input, 'The input needs a change:');
    } catch (error) {
      throw error instanceof SetupError ? invalid(error.message) : error;
    }
  }
  return async (needs, input) => handler(needs, parse(input));
}

export function invalid(message: string): Refusal {
  return new Refusal(400, 'invalid_request', message);
}

export function notFound(message: string): Refusal {
  return new Refusal(404, 'not_found', message);
}
