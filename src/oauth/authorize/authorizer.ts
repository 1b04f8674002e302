// The protocol's part of the authorization endpoint (RFC 6749 §3.1): it validates a request, and builds the response
// that takes the browser back to the client. The other files here are the chain that runs between those two steps.

import type { Context } from 'koa';
import type { Client } from '../../core/clients/client.js';
import type { Grant } from '../../core/grants/grants.js';
import type { Authentication } from '../../core/grants/token-content.js';
import type { Uses } from '../../core/grants/uses.js';
import { PATHS } from '../../core/paths.js';
import { callerOf } from '../../guard/binding.js';
import { digest } from '../../platform/crypto/digest.js';
import { Refusal } from '../../platform/http/refusal.js';
import { type Answer, errorFields, isBadRequest } from '../answers.js';
import { requireSameTerms } from '../authorization-details/requests.js';
import type { ProviderDeps } from '../engine/deps.js';
import type { Engine } from '../engine/engine.js';
import { issueCode } from '../grants/authorization-code.js';
import { implicitGrant, isImplicit } from '../grants/implicit.js';
import { takePushedRequest } from '../pushed-requests.js';
import { invalidRequest } from '../refusals.js';
import { acceptedRequests } from './accepted-requests.js';
import { checkAuthorization, withDefaults } from './checks.js';
import type { PendingAuthorization } from './pending.js';
import type { CheckedParams, ValidAuthorization } from './valid-request.js';

/** A request that is not valid comes with the answer to send. */
export type Validation = { valid: ValidAuthorization } | { valid?: never; answer: Answer };

export interface Approval {
  grant: Grant;
  authentication: Authentication;
  /** The session id for back-channel logout. */
  sid?: string;
}

export interface Authorizer {
  /** For a request as it arrives. If the response turns out to be a 503, a pushed request can be opened again. */
  validate(ctx: Context, params: URLSearchParams): Promise<Validation>;
  /** For a request that has waited for its user. */
  validateAgain(pending: PendingAuthorization): Promise<Validation>;
  approve(request: ValidAuthorization, approval: Approval): Promise<Answer>;
  refuse(request: ValidAuthorization, error: string, description: string): Answer;
}

/** Changes whenever the client does. */
export const fingerprintOf = (client: Client): string => digest(JSON.stringify(client));

type Recipient = Pick<ValidAuthorization, 'client' | 'params' | 'redirectUri'>;

export function createAuthorizer(deps: ProviderDeps, engine: Engine, uses: Uses): Authorizer {
  const earlier = acceptedRequests(deps.clients);

  /** RFC 6749 §4.1.2, with `iss` from RFC 9207. */
  function respond({ client, params, redirectUri }: Recipient, fields: object): Answer {
    if (!redirectUri) throw new Error("A device's request has no redirect URI to answer at.");
    const mode = params.get('response_mode') || (isImplicit(params) ? 'fragment' : 'query');
    const all = Object.assign({}, fields, { state: params.get('state') || undefined, iss: deps.web.site.issuer });
    return { client, redirectUri, ...engine.authorizationResponse(mode, redirectUri, all) };
  }

  /** RFC 6749 §4.1.2.1. Any error but a refusal of the request itself is thrown again, for the error page. */
  function respondWithError(recipient: Recipient, refusal: unknown): Answer {
    if (!isBadRequest(refusal)) throw refusal;
    return { ...respond(recipient, errorFields(refusal)), refusal };
  }

  function runOwnChecks(
    client: Client,
    params: URLSearchParams,
    checked: CheckedParams,
    { mayBeUnpushed = true } = {},
  ): Validation {
    try {
      const valid = checkAuthorization(deps.resources, client, params, checked);
      // RFC 9126 §6
      if (mayBeUnpushed) return { valid };
      throw invalidRequest(`this client must push its request to ${PATHS.par}, and send the request_uri here`);
    } catch (error) {
      return { answer: respondWithError({ client, params, redirectUri: checked.redirectUri }, error) };
    }
  }

  async function runAllChecks(params: URLSearchParams, { cameByBrowser = false } = {}): Promise<Validation> {
    let accepted = await earlier.find(params);
    if (!accepted) {
      const verdict = await engine.checkAuthorization(params);
      if (!verdict.accepted) return { answer: verdict.answer };
      accepted = verdict.accepted;
      earlier.add(params, accepted);
    }
    const { client, checked } = accepted;
    const mustBePushed = cameByBrowser && client.metadata.require_pushed_authorization_requests;
    return runOwnChecks(client, params, checked, { mayBeUnpushed: !mustBePushed });
  }

  return {
    async validate(ctx, given): Promise<Validation> {
      const pushed = given.has('request_uri') && (await takePushedRequest(deps, given, uses.until(ctx.res)));
      if (pushed) return runAllChecks(pushed);
      await engine.readClientDocument(given.get('client_id'), callerOf(ctx));
      return runAllChecks(await withDefaults(deps, ctx, given), { cameByBrowser: true });
    },

    // oidc-provider's checks are repeated only if the client has changed, so an id_token_hint and a prompt stay accepted
    // as they were on arrival. Our own checks also depend on the resources, and always run.
    async validateAgain({ params: stored, checked, clientFingerprint, terms }): Promise<Validation> {
      const params = new URLSearchParams(stored);
      const client = await deps.clients.find(params.get('client_id') ?? '');
      const isUnchanged = checked && client && fingerprintOf(client) === clientFingerprint;
      const result = isUnchanged ? runOwnChecks(client, params, checked) : await runAllChecks(params);
      if (!result.valid) return result;
      try {
        requireSameTerms(result.valid.resources, result.valid.details, terms);
        return result;
      } catch (error) {
        return { answer: respondWithError(result.valid, error) };
      }
    },

    async approve(request, approval): Promise<Answer> {
      if (!isImplicit(request.params)) return respond(request, { code: await issueCode(deps, request, approval) });
      try {
        const { response, event } = await implicitGrant(deps, request, approval);
        deps.events.emit('token.issued', event);
        return respond(request, response);
      } catch (error) {
        return respondWithError(request, error);
      }
    },

    refuse: (request, error, description) => respondWithError(request, new Refusal(400, error, description)),
  };
}
