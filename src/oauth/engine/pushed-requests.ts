// The provider checks a pushed request. We keep its parameters, and put them in the place of request_uri when the
// browser arrives, so the rest of the chain knows only one kind of request.
import type { Adapter } from 'oidc-provider';
import { linkTo } from '../../core/clients/client.js';
import type { Use } from '../../core/grants/uses.js';
import { Refusal } from '../../platform/http/refusal.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { currentCall, currentContext } from './call.js';
import { countIfAnonymous } from './client-authentication.js';
import { withoutCredentials } from './credentials.js';
import type { ProviderDeps } from './deps.js';
import { toValidAuthorization } from './valid-authorization.js';

const URN = 'urn:ietf:params:oauth:request_uri:';

export function pushedRequestModel(deps: ProviderDeps): Partial<Adapter> {
  return {
    async upsert(id, { dpopJkt }, ttl): Promise<void> {
      const given = withoutCredentials(currentCall().params);
      if (dpopJkt) given.set('dpop_jkt', String(dpopJkt));
      const { client, params } = toValidAuthorization(deps.resources, currentContext(), given);
      countIfAnonymous(deps, client);
      await deps.tokens.pushedRequests.save(id, client.id, params, Number(ttl));
    },
    // Reached only with a request_uri that takePushedRequest passed over.
    find: async () => undefined,
  };
}

/** Undefined for a request that was not pushed. Of one that was, nothing else that the browser sent counts. */
export async function takePushedRequest(
  { tokens, clients }: ProviderDeps,
  given: URLSearchParams,
  use: Use,
): Promise<URLSearchParams | undefined> {
  const [uri, repeated] = given.getAll('request_uri');
  if (!uri?.startsWith(URN) || repeated !== undefined) return undefined;
  const clientId = given.get('client_id') ?? '';
  const taken = await tokens.pushedRequests.take(uri.slice(URN.length), clientId, use);
  if (typeof taken !== 'string') return taken;

  const client = await clients.find(clientId);
  throw new Refusal(400, 'invalid_request_uri', phrase('core.signInOver.link'), {
    title: phrase('core.signInOver.title'),
    detail: taken,
    fix: 'Push a new request for each sign-in, and send the browser on at once with client_id and request_uri.',
    clientId: client?.id,
    wayBack: linkTo(client),
  });
}
