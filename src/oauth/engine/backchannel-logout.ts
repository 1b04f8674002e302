// Tells clients of a logout. The provider makes and posts the logout token; the job queue retries it.

import type Provider from 'oidc-provider';
import type { Client as ProviderClient } from 'oidc-provider';
import { isFormerClient } from '../../core/clients/generations.js';
import type { LogoutNotice } from '../../core/sessions/logout-notices.js';
import type { QueuedJob } from '../../platform/jobs/queue.js';
import type { ProviderDeps } from './deps.js';
import { outboundContexts } from './outbound.js';

/** The method has no published type. */
type NotifiableClient = ProviderClient & { backchannelLogout(subject: string, sid: string): Promise<void> };

export function backchannelLogoutJob(
  { clients, database }: ProviderDeps,
  provider: Provider,
  updateKeys: () => void,
): QueuedJob<LogoutNotice> {
  return {
    concurrency: 50,
    async run({ sid, clientId, clientGeneration, subject }): Promise<void> {
      // Ours first, as the provider throws for an unknown id that could name a metadata document.
      const client = await clients.find(clientId);
      const isSameApp = client?.generation === clientGeneration;
      if (!isSameApp && (await isFormerClient(database, clientId, clientGeneration))) return;
      const notifiable = client?.metadata.backchannel_logout_uri && (await provider.Client.find(clientId));
      // The client may be enabled again, and during a rollout another instance may have newer settings.
      if (!notifiable) throw new Error('the client is unknown or disabled, or has no backchannel_logout_uri');
      if (!isSameApp) throw new Error('another app has the client_id now');
      updateKeys();
      await outboundContexts.run({ client }, () => (notifiable as NotifiableClient).backchannelLogout(subject, sid));
    },
    maxPause: (error) => !isRefusedByClient(error) && 3600,
    log: {
      retried: 'back-channel logout failed',
      dropped: 'back-channel logout dropped',
      fields: ({ clientId }) => ({ clientId }),
    },
  };
}

/** A client answers 400 to a token that it will never take (§2.8). */
function isRefusedByClient(error: unknown): boolean {
  const response = error instanceof Error && 'response' in error ? error.response : undefined;
  return response instanceof Response && response.status === 400;
}
