// Tells clients of a logout. The provider makes and posts the logout token; the queue and the retries are ours.

import { setTimeout as sleep } from 'node:timers/promises';
import type Provider from 'oidc-provider';
import type { Client as ProviderClient } from 'oidc-provider';
import type { LogoutNotice } from '../../core/sessions/logout-notices.js';
import { describeError } from '../../platform/log/logger.js';
import type { ProviderDeps } from './deps.js';
import { outboundContexts } from './outbound.js';

// The pauses double from one second to an hour, so the last attempt is after about three days.
const MAX_ATTEMPTS = 84;
const MAX_PAUSE = 3600;
const BATCH = 20;
const LEASE = 30;
// For what another instance left behind.
const POLL_MS = 10_000;
// Long enough that a user who goes straight on to a client is signed out there.
const WAIT_MS = 1000;

/** The method has no published type. */
type NotifiableClient = ProviderClient & { backchannelLogout(subject: string, sid: string): Promise<void> };

export interface BackchannelLogout {
  /** Sends the notices that are due, and waits a moment for that. */
  deliver(): Promise<void>;
  stop(): Promise<void>;
}

export function startBackchannelLogout(
  { clients, tokens, web }: ProviderDeps,
  provider: Provider,
  updateKeys: () => void,
): BackchannelLogout {
  const notices = tokens.logoutNotices;
  const running = new Set<Promise<void>>();
  let stopped = false;

  async function post({ sid, clientId, clientGeneration, subject }: LogoutNotice): Promise<void> {
    // Ours first, as the provider throws for an unknown id that could name a metadata document.
    const client = await clients.find(clientId);
    const notifiable = client?.metadata.backchannel_logout_uri && (await provider.Client.find(clientId));
    // The client may be enabled again, and during a rollout another instance may have newer settings.
    if (!notifiable) throw new Error('the client is unknown or disabled, or has no backchannel_logout_uri');
    if (client.generation !== clientGeneration) throw new Error('another app has the client_id now');
    updateKeys();
    await outboundContexts.run({ client }, () => (notifiable as NotifiableClient).backchannelLogout(subject, sid));
  }

  async function deliver(notice: LogoutNotice): Promise<void> {
    const { sid, clientId, attempts } = notice;
    try {
      await post(notice);
    } catch (error) {
      const fields = { clientId, attempts, cause: describeError(error).cause };
      if (attempts < MAX_ATTEMPTS && !isRefusedByClient(error)) {
        const retryIn = Math.min(2 ** (attempts - 1), MAX_PAUSE);
        web.log.warn({ ...fields, retryIn }, 'back-channel logout failed');
        await notices.postpone(sid, retryIn);
        if (retryIn * 1000 < POLL_MS) setTimeout(deliverDue, retryIn * 1000 + 50).unref();
        return;
      }
      web.log.error(fields, 'back-channel logout dropped');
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
    deliver: () => Promise.race([deliverDue(), sleep(WAIT_MS, undefined, { ref: false })]),
    async stop(): Promise<void> {
      stopped = true;
      clearInterval(timer);
      await Promise.all(running);
    },
  };
}

/** A client answers 400 to a token that it will never take (§2.8). */
function isRefusedByClient(error: unknown): boolean {
  const response = error instanceof Error && 'response' in error ? error.response : undefined;
  return response instanceof Response && response.status === 400;
}
