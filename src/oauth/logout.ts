import { linkTo } from '../core/clients/client.js';
import { isFormerClient } from '../core/clients/generations.js';
import type { LogoutNotice } from '../core/sessions/logout-notices.js';
import type { ValidateLogout } from '../core/sessions/logout-request.js';
import type { QueuedJob } from '../platform/jobs/queue.js';
import { toErrorPage } from './answers.js';
import type { ProviderDeps } from './engine/deps.js';
import type { Engine } from './engine/engine.js';
import { isRefusedByClient } from './engine/seam.js';

// The protocol's two parts in a logout: checking a client's request for one, and telling the clients afterwards. The
// login feature asks the user in between.

/** RP-Initiated Logout §2 */
export function logoutValidator(engine: Engine): ValidateLogout {
  return async (params) => {
    const { answer, accepted } = await engine.checkLogout(params);
    if (accepted) return accepted;
    throw answer.refusal
      ? toErrorPage(answer.refusal, linkTo(answer.client))
      : new Error('oidc-provider gave no verdict.');
  };
}

/** Back-Channel Logout §2.5. oidc-provider makes and posts the logout token, and the job queue retries it. */
export function backchannelLogoutJob({ clients, database }: ProviderDeps, engine: Engine): QueuedJob<LogoutNotice> {
  return {
    concurrency: 50,
    async run({ sid, clientId, clientGeneration, subject }): Promise<void> {
      const client = await clients.find(clientId);
      const isSameApp = client?.generation === clientGeneration;
      if (!isSameApp && (await isFormerClient(database, clientId, clientGeneration))) return;
      // The client may be enabled again, and during a rollout another instance may have newer settings.
      if (!client?.metadata.backchannel_logout_uri)
        throw new Error('the client is unknown or disabled, or has no backchannel_logout_uri');
      if (!isSameApp) throw new Error('another app has the client_id now');
      await engine.sendLogoutToken(client, subject, sid);
    },
    maxPause: (error) => !isRefusedByClient(error) && 3600,
    log: {
      retried: 'back-channel logout failed',
      dropped: 'back-channel logout dropped',
      fields: ({ clientId }) => ({ clientId }),
    },
  };
}
