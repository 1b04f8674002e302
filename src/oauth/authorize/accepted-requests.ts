// A client's authorization requests differ only in `state`, `nonce` and `code_challenge`. Once oidc-provider has accepted
// one, it is not asked about the others until the client changes. This shortcut only ever repeats a yes, and our own
// checks still run for each request.

import { LRUCache } from 'lru-cache';
import type { Client } from '../../core/clients/client.js';
import type { Clients } from '../../core/clients/clients.js';
import { frozenCopy } from '../../guard/adapter.js';
import { OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import { digest } from '../../platform/crypto/digest.js';
import type { CheckedParams } from './valid-request.js';

/** The library's verdict on these depends on nothing but their values and the client: not on the time, nor on a key. */
const CONSTANT = new Set([
  ...['client_id', 'response_type', 'response_mode', 'redirect_uri', 'scope', OFFLINE_ACCESS, 'resource', 'audience'],
  ...['code_challenge_method', 'prompt', 'max_age', 'acr_values', 'ui_locales', 'organization'],
]);

/** The library treats all values alike that match. */
const VARYING = new Map([
  ['state', /./s],
  ['nonce', /./s],
  ['code_challenge', /^[\w-]{43}$/],
]);

const MAX_KINDS = 1000;

interface Accepted {
  client: Client;
  checked: CheckedParams;
}

interface AcceptedRequests {
  find(params: URLSearchParams): Promise<Accepted | undefined>;
  add(params: URLSearchParams, accepted: Accepted): void;
}

/** The same for all requests on which the library must give the same verdict. Undefined if that is not known. */
function kindOf(params: URLSearchParams): string | undefined {
  const parts: (string | string[])[] = [];
  for (const [name, value] of params) {
    if (CONSTANT.has(name)) parts.push([name, value]);
    else if (VARYING.get(name)?.test(value)) parts.push(name);
    else return undefined;
  }
  return digest(JSON.stringify(parts));
}

export function acceptedRequests(clients: Clients): AcceptedRequests {
  const kinds = new LRUCache<string, Accepted>({ max: MAX_KINDS });
  return {
    async find(params): Promise<Accepted | undefined> {
      const known = kinds.get(kindOf(params) ?? '');
      // A client that has changed is another object.
      return known && known.client === (await clients.find(known.client.id)) ? known : undefined;
    },
    add(params, { client, checked }): void {
      const kind = kindOf(params);
      if (kind) kinds.set(kind, { client, checked: frozenCopy(structuredClone(checked)) });
    },
  };
}
