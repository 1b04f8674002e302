// An authorization request goes through the provider twice. The first pass stops once the request has passed every
// check, and hands it to the chain. The second repeats the checks and goes on to the answer that the chain decided.

import type { ServerResponse } from 'node:http';
import { errors, interactionPolicy } from 'oidc-provider';
import type { Grant } from '../../core/grants/grants.js';
import type { Uses } from '../../core/grants/uses.js';
import { PATHS } from '../../core/paths.js';
import type { Settings } from '../../core/settings/schema.js';
import { acrOf } from '../../core/users/assurance.js';
import type { Caller } from '../../guard/binding.js';
import { toProviderParams, withDefaults } from './authorization-params.js';
import { type Call, type CallProvider, currentCall, type ProviderAnswer, type SignedIn } from './call.js';
import type { ReadClientDocument } from './client-documents.js';
import { announceToken } from './commit.js';
import type { ProviderDeps } from './deps.js';
import { takePushedRequest } from './pushed-requests.js';
import { grantPayload } from './storage.js';
import { toValidAuthorization, type ValidAuthorization } from './valid-authorization.js';

export function promptsOf({ signUp }: Settings & { signUp?: { enabled: boolean } }): string[] {
  return ['login', 'consent', 'select_account', ...(signUp?.enabled ? ['create'] : [])];
}

export type Validation = { valid: ValidAuthorization } | { valid?: never; answer: ProviderAnswer };

export interface Authorizer {
  /** For a request as it arrives. If `response` turns out to be a 503, a pushed request can be opened again. */
  validate(params: URLSearchParams, caller: Caller, response: ServerResponse): Promise<Validation>;
  /** For one that was stored, since its client may have changed. */
  validateAgain(params: URLSearchParams): Promise<Validation>;
  approve(request: ValidAuthorization, grant: Grant, signedIn: SignedIn & { sid?: string }): Promise<ProviderAnswer>;
  refuse(request: ValidAuthorization, error: string, description: string): Promise<ProviderAnswer>;
}

/** The prompts are only declared, so that a request may name them. The provider never starts an interaction. */
export function interactionPolicyForChain(settings: Settings): interactionPolicy.Prompt[] {
  const declared = promptsOf(settings).map((name) => new interactionPolicy.Prompt({ name, requestable: true }));
  for (const prompt of declared) prompt.checks.clear();
  const handOver = new interactionPolicy.Check('chain', 'the chain decides', async (ctx) => {
    await currentCall().onAuthorization?.(ctx);
    return interactionPolicy.Check.NO_NEED_TO_PROMPT;
  });
  return [new interactionPolicy.Prompt({ name: 'chain' }, handOver), ...declared];
}

export function createAuthorizer(
  deps: ProviderDeps,
  callProvider: CallProvider,
  readDocument: ReadClientDocument,
  uses: Uses,
): Authorizer {
  const pass = (params: URLSearchParams, call: Call): Promise<ProviderAnswer> =>
    callProvider({ method: 'GET', path: PATHS.authorize, params: toProviderParams(params) }, call);

  async function check(params: URLSearchParams, { cameByBrowser }: { cameByBrowser: boolean }): Promise<Validation> {
    let valid: ValidAuthorization | undefined;
    const answer = await pass(params, {
      async onAuthorization(ctx): Promise<never> {
        const checked = toValidAuthorization(deps.resources, ctx, params);
        if (cameByBrowser && checked.client.metadata.require_pushed_authorization_requests) {
          throw new errors.InvalidRequest(
            `this client must push its request to ${PATHS.par}, and send the request_uri here`,
          );
        }
        valid = checked;
        throw new errors.InteractionRequired();
      },
    });
    return valid ? { valid } : { answer };
  }

  return {
    async validate(given, caller, response): Promise<Validation> {
      const pushed = given.has('request_uri') && (await takePushedRequest(deps, given, uses.until(response)));
      if (pushed) return check(pushed, { cameByBrowser: false });
      await readDocument(given.get('client_id'), caller);
      return check(await withDefaults(deps, given), { cameByBrowser: true });
    },

    validateAgain: (params) => check(params, { cameByBrowser: false }),

    async approve({ params }, grant, { authTime, amr, sid }): Promise<ProviderAnswer> {
      const call: Call = {
        grant,
        signedIn: { authTime, amr },
        async onAuthorization({ oidc }): Promise<void> {
          if (!oidc.session || !oidc.params) throw new Error('oidc-provider has no session.');
          // Not loginAccount(), which would pass off the present as an unknown time of sign-in.
          Object.assign(oidc.session, { accountId: grant.user.id, loginTs: authTime, amr, acr: acrOf(amr) });
          oidc.session.grantIdFor(grant.client.id, grant.id);
          if (sid) oidc.session.sidFor(grant.client.id, sid);
          oidc.entity('Grant', new oidc.provider.Grant(grantPayload(deps, grant)));
          if (params.get('response_type') === 'token') oidc.params.response_type = 'token';
        },
      };
      const answer = await pass(params, call);
      if (!answer.refusal) announceToken(deps, call);
      return answer;
    },

    refuse: ({ params }, error, description) =>
      pass(params, { onAuthorization: () => Promise.reject(new errors.CustomOIDCProviderError(error, description)) }),
  };
}
