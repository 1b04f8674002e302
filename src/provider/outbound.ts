// Every request that the provider makes: for a client's keys or metadata document, and to tell it of a logout.
import { AsyncLocalStorage } from 'node:async_hooks';
import Provider, { type Configuration } from 'oidc-provider';
import type { Client } from '../clients/client.js';
import type { Settings } from '../config/schema.js';
import { guardedFetch } from '../http/outbound.js';
import { ourClient } from './client-metadata.js';

/** What the provider is doing for us outside a call. */
export interface Errand {
  client?: Client;
  /** The metadata document that is being read, and what the provider gets to see of it. */
  document?: { id: string; onFetch(): void; rewrite(response: Response): Promise<Response> };
}

export const errands = new AsyncLocalStorage<Errand>();

/** The provider's own guard has no allow-list, and fails open where it cannot be set up. */
export function outboundFetch({ privateNetworks, registration }: Settings): Configuration['fetch'] {
  const forOperator = guardedFetch(privateNetworks, 'privateNetworks');
  const forStranger = guardedFetch(registration.privateNetworks, 'registration.privateNetworks');
  return async (url, init) => {
    const { client, document } = errands.getStore() ?? { client: ourClient(Provider.ctx?.oidc.client) };
    const response = await (client?.verified ? forOperator : forStranger)(String(url), init);
    return document ? document.rewrite(response) : response;
  };
}
