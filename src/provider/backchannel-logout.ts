// Tells clients of a logout. The provider makes and posts the logout token; the queue and the retries are ours.

import { setTimeout as sleep } from 'node:timers/promises';
import type Provider from 'oidc-provider';
import type { Client as ProviderClient } from 'oidc-provider';
import { PrivateAddress } from '../http/outbound.js';
import { describeError } from '../log/logger.js';
import type { LogoutNotice, LogoutNotices } from '../tokens/logout-notices.js';
import type { ProviderNeeds } from './needs.js';
import { errands } from './outbound.js';

// The pauses double from one second, so the last attempt is after about two hours.
const MOST_ATTEMPTS = 14;
const BATCH = 20;
const LEASE = 30;
// For what another instance left behind.
const POLL_MS = 10_000;
// Long enough that a user who goes straight on to a client is signed out there.
const PATIENCE_MS = 1000;

/** The method has no published type. */
type NotifiableClient = ProviderClient & { backchannelLogout(subject: string, sid: string): Promise<void> };

export interface BackchannelLogout {
  notify(of: Parameters<LogoutNotices['queue']>[0]): Promise<void>;
  stop(): Promise<void>;
}

export function startBackchannelLogout(
  { clients, tokens, web }: ProviderNeeds,
  provider: Provider,
  updateKeys: () => void,
): BackchannelLogout {
  const notices = tokens.logoutNotices;
  const running = new Set<Promise<void>>();
  let stopped = false;

  async function deliver({ sid, clientId, subject, attempts }: LogoutNotice): Promise<void> {
    // Ours first, as the provider throws for an unknown id that could name a metadata document.
    const client = await clients.find(clientId);
    try {
      if (client?.metadata.backchannel_logout_uri) {
        const notifiable = (await provider.Client.find(clientId)) as NotifiableClient | undefined;
        updateKeys();
        await errands.run({ client }, () => notifiable?.backchannelLogout(subject, sid));
      }
    } catch (error) {
      const retryIn = attempts < MOST_ATTEMPTS && mayPass(error) ? 2 ** (attempts - 1) : undefined;
      web.log.warn({ clientId, attempts, retryIn, cause: describeError(error).cause }, 'back-channel logout failed');
      if (retryIn) {
        await notices.postpone(sid, retryIn);
        if (retryIn * 1000 < POLL_MS) setTimeout(deliverDue, retryIn * 1000 + 50).unref();
        return;
      }
    }
    await notices.remove(sid);
  }

  async function drain(): Promise<void> {
    while (!stopped) {
      const due = await notices.claim(BATCH, LEASE);
      await Promise.all(due.map(deliver));
      if (due.length < BATCH) return;
    }
  }

  function deliverDue(): Promise<void> {
    const run: Promise<void> = drain()
      .catch((error) => web.log.warn({ cause: describeError(error).cause }, 'could not read the queue of logouts'))
      .finally(() => running.delete(run));
    running.add(run);
    return run;
  }

  const timer = setInterval(deliverDue, POLL_MS).unref();
  return {
    async notify(of): Promise<void> {
      if (await notices.queue(of)) await Promise.race([deliverDue(), sleep(PATIENCE_MS, undefined, { ref: false })]);
    },
    async stop(): Promise<void> {
      stopped = true;
      clearInterval(timer);
      await Promise.all(running);
    },
  };
}

/** A client answers 400 to a token that it will never take (§2.8). */
function mayPass(error: unknown): boolean {
  return !(error instanceof PrivateAddress) && Object(error).response?.status !== 400;
}
