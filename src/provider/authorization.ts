// An authorization request goes through the provider twice. The first pass stops once the request has passed every
// check, and hands it to the chain. The second repeats the checks and goes on to the answer that the chain decided.
import { errors, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider';
import { allowedScopes } from '../clients/access.js';
import type { Client } from '../clients/clients.js';
import type { Resource } from '../clients/resources.js';
import { PATHS } from '../http/site.js';
import type { Grant } from '../tokens/grants.js';
import { type Call, type CallProvider, currentCall, type ProviderAnswer } from './call.js';
import { ourClient } from './client-metadata.js';
import type { ProviderNeeds } from './needs.js';
import { requireAllowedScopes, tidyScopesAndResources } from './scopes.js';
import { grantPayload } from './storage.js';

export const PROMPTS = ['login', 'consent', 'select_account'];

export interface ValidAuthorization {
  /** The request with its defaults filled in, to be decided now or stored for later. */
  params: URLSearchParams;
  client: Client;
  redirectUri: string;
  scopes: string[];
  resources: Resource[];
  prompt: string[];
  maxAge?: number;
  loginHint?: string;
  subjectHint?: string;
}

export interface SignedIn {
  authTime?: number;
  amr?: readonly string[];
}

export interface Authorizer {
  validate(params: URLSearchParams): Promise<{ valid: ValidAuthorization } | { valid?: never; answer: ProviderAnswer }>;
  approve(request: ValidAuthorization, grant: Grant, signedIn: SignedIn): Promise<ProviderAnswer>;
  refuse(request: ValidAuthorization, error: string, description: string): Promise<ProviderAnswer>;
}

/** The prompts are only declared, so that a request may name them. The provider never starts an interaction. */
export function interactionPolicyForChain(): interactionPolicy.Prompt[] {
  const declared = PROMPTS.map((name) => new interactionPolicy.Prompt({ name, requestable: true }));
  for (const prompt of declared) prompt.checks.clear();
  const handOver = new interactionPolicy.Check('chain', 'the chain decides', async (ctx) => {
    await currentCall().onAuthorization?.(ctx);
    return interactionPolicy.Check.NO_NEED_TO_PROMPT;
  });
  return [new interactionPolicy.Prompt({ name: 'chain' }, handOver), ...declared];
}

export function createAuthorizer(needs: ProviderNeeds, callProvider: CallProvider): Authorizer {
  const pass = (params: URLSearchParams, call: Call): Promise<ProviderAnswer> =>
    callProvider({ method: 'GET', path: PATHS.authorize, params }, call);

  return {
    async validate(given): ReturnType<Authorizer['validate']> {
      const params = await withDefaults(needs, given);
      let valid: ValidAuthorization | undefined;
      const answer = await pass(params, {
        async onAuthorization(ctx): Promise<never> {
          valid = describe(needs, ctx, params);
          throw new errors.InteractionRequired();
        },
      });
      return valid ? { valid } : { answer };
    },

    approve: ({ params }, grant, { authTime, amr }) =>
      pass(params, {
        grant,
        async onAuthorization({ oidc }): Promise<void> {
          if (!oidc.session) throw new Error('oidc-provider has no session.');
          // Not loginAccount(), which would pass off the present as an unknown time of sign-in.
          Object.assign(oidc.session, { accountId: grant.user.id, loginTs: authTime, amr });
          oidc.session.grantIdFor(grant.client.id, grant.id);
          oidc.entity('Grant', new oidc.provider.Grant(grantPayload(needs, grant)));
        },
      }),

    refuse: ({ params }, error, description) =>
      pass(params, { onAuthorization: () => Promise.reject(new errors.CustomOIDCProviderError(error, description)) }),
  };
}

async function withDefaults({ clients, resources }: ProviderNeeds, given: URLSearchParams): Promise<URLSearchParams> {
  const params = new URLSearchParams(given);
  tidyScopesAndResources(resources, params);
  if (!params.has('resource')) params.set('resource', resources.fallback.id);
  const client = await clients.find(params.get('client_id') ?? '');
  if (client && !params.getAll('scope').some(Boolean)) {
    const targets = params.getAll('resource').flatMap((id) => resources.find(id) ?? []);
    params.set('scope', allowedScopes({ client, targets, forUser: true }).join(' '));
  }
  return params;
}

function describe(
  { resources }: ProviderNeeds,
  { oidc }: KoaContextWithOIDC,
  params: URLSearchParams,
): ValidAuthorization {
  const client = ourClient(oidc.client);
  const targets = Object.keys(oidc.resourceServers ?? {}).flatMap((id) => resources.find(id) ?? []);
  const scopes = [...oidc.requestParamScopes];
  requireAllowedScopes(resources, { client, targets, forUser: true }, scopes);
  if (scopes.length === 0) throw new errors.InvalidScope("this client's scope list has nothing for the resource", '');

  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  return {
    params,
    client,
    redirectUri: String(oidc.params?.redirect_uri),
    scopes,
    resources: targets,
    // The provider has turned max_age=0 into prompt=login.
    prompt: [...oidc.prompts],
    maxAge: oidc.params?.max_age === undefined ? undefined : Number(oidc.params.max_age),
    loginHint: text(oidc.params?.login_hint),
    subjectHint: text(oidc.entities.IdTokenHint?.payload.sub),
  };
}
