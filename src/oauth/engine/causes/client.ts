import { ownedClientRules } from '../../../core/clients/client.js';
import { suggest } from '../../../platform/settings/suggest.js';
import { wrongAudience } from '../assertion-audience.js';
import type { Failure } from '../call.js';
import type { ProviderDeps } from '../deps.js';
import { causeOf, type Explainer, type Explanation } from './explanation.js';

export const explainClient: Explainer = async (failure, deps) => {
  const { error, client } = failure;
  if (error.error !== 'invalid_client') return undefined;
  if (!client) return explainUnknown(failure, deps);

  const [registered, used] = [client.metadata.token_endpoint_auth_method, methodOf(failure)];
  if (error.error_detail?.startsWith('the provided authentication mechanism does not match')) {
    return {
      description: `the client ${used === 'none' ? 'sent no secret or assertion' : `authenticated by ${used}`}, and is registered for ${registered}`,
      fix: `Make the client use ${registered}, or change token_endpoint_auth_method of the client ${client.id}.`,
    };
  }
  if (registered !== 'private_key_jwt') {
    return {
      cause: `the secret that came by ${used} is not the client's${flawOfSecret(failure)}`,
      fix: `Compare it with client_secret of the client ${client.id}.`,
    };
  }
  // The provider's words would recommend the endpoints.
  if (error.error_detail?.includes('audience (aud) must')) {
    const { issuer } = deps.web.site;
    return { description: wrongAudience(issuer), fix: `Sign the assertion for the audience ${issuer}.` };
  }
  return {
    // Why its keys could not be fetched would tell a stranger about the network.
    description: error.cause
      ? 'client_assertion is not signed by a key of the client, or is out of date'
      : error.error_detail,
    cause: causeOf(error),
    fix: `Sign a new assertion for each request, for the audience ${deps.web.site.issuer}, with a key in jwks or at jwks_uri.`,
  };
};

/** The slips that can be named without giving away anything of the secret. */
function flawOfSecret({ request: { params }, call }: Failure): string {
  const secret = call.basic?.secrets[0] ?? params.get('client_secret') ?? '';
  if (!secret) return ': it is empty';
  if (secret !== secret.trim()) return ': it begins or ends with white space';
  if (/^(["']).*\1$/.test(secret)) return ': it is in quotes';
  return !call.basic && secret.includes(' ')
    ? ': it has a space, which is what a + becomes unless it is form-encoded'
    : '';
}

function methodOf({ request: { params }, call }: Failure): string {
  if (params.get('client_assertion')) return 'private_key_jwt';
  if (params.get('client_secret')) return 'client_secret_post';
  return call.basic ? 'client_secret_basic' : 'none';
}

async function explainUnknown(
  { error, request, call }: Failure,
  { clients, settings }: ProviderDeps,
): Promise<Explanation> {
  const id = call.basic?.id ?? request.params.get('client_id') ?? '';
  // Where a client authenticates, the answer is the same as for a wrong secret.
  const description = error.status === 401 ? undefined : 'no client has that client_id';
  const known = await clients.findEvenIfDisabled(id);
  if (known?.owner && !known.metadata.disabled) {
    return ownedClientRules(settings).enabled
      ? {
          description,
          cause: `the client ${id} waits for approval`,
          fix: `Review it, and run: grantry clients approve ${id}`,
        }
      : {
          description,
          cause: `the client ${id} is from the developer portal, which is off`,
          fix: 'Set portal.enabled to true.',
        };
  }
  if (known) {
    return { description, cause: `the client ${id} is disabled`, fix: `Remove disabled from the client ${id}.` };
  }
  // An id that came with a secret is not quoted, because the two get swapped.
  const named = error.status === 401 ? 'that client_id' : `the client_id ${id.slice(0, 255)}`;
  const nearest = suggest(
    id,
    settings.clients.map(({ client_id }) => client_id),
  );
  const isDocument = id.startsWith('https://') && !settings.registration.metadataDocuments;
  return {
    description,
    cause: `no client has ${named}.${nearest}`,
    fix: isDocument
      ? 'To take a metadata document as a client, set registration.metadataDocuments to true.'
      : 'Correct client_id, or add the client to clients. One that registered itself and was not used must register again.',
  };
}
