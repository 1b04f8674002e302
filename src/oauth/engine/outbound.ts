// Every request that the library makes: for a client's keys or metadata document, and to tell it of a logout.
import { AsyncLocalStorage } from 'node:async_hooks';
import Provider, { type Configuration } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import type { Settings } from '../../core/settings/schema.js';
import { type Fetch, fetchTrustedUrl, guardedFetch } from '../../platform/http/outbound.js';
import { disableWhenIdle } from './async-context.js';
import { ourClient } from './client-metadata.js';

const PAUSE_MS = 5000;

/** What the library is doing for us outside a call. */
interface OutboundContext {
  client?: Client;
  /** The metadata document that is being read, and what the library gets to see of it. */
  document?: { id: string; onFetch(): void; rewrite(response: Response): Promise<Response> };
}

export const outboundContexts = disableWhenIdle(new AsyncLocalStorage<OutboundContext>());

/** The library's own guard has no allow-list, and fails open where it cannot be set up. */
export function outboundFetch({ registration }: Settings): Configuration['fetch'] {
  const forStranger = guardedFetch(registration.privateNetworks, 'registration.privateNetworks');
  const recentKeys = new Map<string, Promise<Response>>();

  const fetchFor = (client?: Client): Fetch =>
    client?.source === 'settings' || client?.source === 'operator' ? fetchTrustedUrl : forStranger;

  /** The library keeps only good keys. While there are none, each forged assertion would cause a request. */
  async function fetchKeys(client: Client, url: string, init?: RequestInit): Promise<Response> {
    const key = `${client.source} ${url}`;
    let fetched = recentKeys.get(key);
    if (!fetched) {
      fetched = fetchFor(client)(url, init).finally(() => setTimeout(() => recentKeys.delete(key), PAUSE_MS).unref());
      recentKeys.set(key, fetched);
    }
    return (await fetched).clone();
  }

  return async (url, init) => {
    const context = outboundContexts.getStore();
    if (!context) return fetchKeys(ourClient(Provider.ctx?.oidc.client), String(url), init);
    const response = await fetchFor(context.client)(String(url), init);
    return context.document ? context.document.rewrite(response) : response;
  };
}
