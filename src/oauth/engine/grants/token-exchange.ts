// RFC 8693. A client trades an access token for one that can do no more and live no longer, names the client as its
// actor, and belongs to the same grant. It writes no row of its own.
import { errors } from 'oidc-provider';
import { buildTokenResponse, checkDpopReplay } from 'oidc-provider/lib/helpers/grants.js';
import type { Client } from '../../../core/clients/client.js';
import type { AccessTokenClaims, LiveAccessToken } from '../../../core/grants/access-tokens.js';
import { epochSeconds } from '../../../core/grants/time.js';
import { allowedScopes } from '../../../core/resources/access.js';
import type { Resource } from '../../../core/resources/resources.js';
import { currentCall } from '../call.js';
import { ourClient } from '../client-metadata.js';
import type { ProviderDeps } from '../deps.js';
import { requireAllowedScopes, targetOf, toResourceServer } from '../scopes.js';
import { checkDpop, type TokenStep } from './dpop.js';

const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const TOKEN_TYPES = [ACCESS_TOKEN, 'urn:ietf:params:oauth:token-type:jwt'];
const LONGEST_CHAIN = 4;

export function tokenExchange(deps: ProviderDeps): TokenStep {
  const { settings, resources, tokens } = deps;

  return async (ctx) => {
    const { provider } = ctx.oidc;
    const call = currentCall();
    const params = new URLSearchParams(call.params);
    const client = ourClient(ctx.oidc.client);
    const proof = await checkDpop(ctx);
    if (!TOKEN_TYPES.includes(params.get('requested_token_type') || ACCESS_TOKEN)) {
      throw new errors.InvalidRequest(`requested_token_type must be ${ACCESS_TOKEN}`);
    }

    const { claims: subject, grant } = await presented(deps, client, params, 'subject_token');
    const isOwn = subject.client_id === client.id;
    const earlier = subject.exchanged_from ?? [];
    if (earlier.length >= LONGEST_CHAIN) throw new errors.InvalidRequest('subject_token has been exchanged too often');
    const hasActor = params.get('actor_token') || params.get('actor_token_type');
    const actor = hasActor ? (await presented(deps, client, params, 'actor_token')).claims : undefined;
    // Its subject is a user who has asked the client for something else.
    if (actor?.exchanged_from) throw new errors.InvalidRequest('actor_token must not be an exchanged token');
    // The API that received a bound token has checked its proof. Its own client must not shed the binding here.
    if ([isOwn ? subject : undefined, actor].some((own) => own?.cnf && own.cnf.jkt !== proof?.thumbprint)) {
      throw new errors.InvalidRequest('the token is bound to a key: send a DPoP proof by that key');
    }

    const resource = targetOf(
      resources,
      client,
      [...params.getAll('resource'), ...params.getAll('audience')],
      subject.aud,
    );
    const scopes = narrowedScopes(deps, client, resource, subject, [...ctx.oidc.requestParamScopes]);
    if (resource.id !== subject.aud) await checkMove(deps, client, subject, resource, scopes);
    if (grant && !grant.resources.includes(resource.id) && !(await tokens.grants.extendTo(grant.id, resource.id))) {
      throw new errors.InvalidRequest('subject_token is not valid: the token has been revoked');
    }
    await checkDpopReplay(provider, ctx, proof, client.id);

    call.grant = grant && { ...grant, binding: isOwn ? subject.binding : undefined };
    call.signedIn = { authTime: subject.auth_time, amr: subject.amr };
    call.claims = {
      act: { sub: actor?.sub ?? client.id, client_id: client.id, act: subject.act },
      exchanged_from: [...earlier, { jti: subject.jti, client_id: subject.client_id }],
    };
    const token = new provider.AccessToken({
      ...{ client: ctx.oidc.client, accountId: subject.sub, grantId: subject.grant_id ?? '', gty: 'token_exchange' },
      scope: scopes.join(' '),
      resourceServer: new provider.ResourceServer(resource.id, toResourceServer(resource, scopes)),
      expiresIn: Math.max(1, Math.min(settings.tokens.accessTtl, subject.exp - epochSeconds())),
      jkt: proof?.thumbprint,
    });
    ctx.body = buildTokenResponse(provider, {
      accessToken: await token.save(),
      issuedTokenType: ACCESS_TOKEN,
      tokenType: token.tokenType,
      expiresIn: token.expiration,
      scope: token.scope,
    });
  };
}

/** An actor token must be the client's own. A subject token may also be one that the client's API has received. */
async function presented(
  { tokens, resources }: ProviderDeps,
  client: Client,
  params: URLSearchParams,
  name: 'subject_token' | 'actor_token',
): Promise<LiveAccessToken> {
  if (!params.get(name)) throw new errors.InvalidRequest(`${name} is required`);
  if (!TOKEN_TYPES.includes(params.get(`${name}_type`) ?? ''))
    throw new errors.InvalidRequest(`${name}_type must be ${ACCESS_TOKEN}`);

  // §2.2.2. Why a token is no good is for the log, since the client may have no right to introspect it.
  const invalid = (detail: string): Error =>
    new errors.InvalidRequest(`${name} is not an active access token that this client may exchange`, 400, { detail });
  const found = await tokens.accessTokens.find(params.get(name) ?? '');
  if (typeof found === 'string') throw invalid(found);
  const { client_id: owner, aud } = found.claims;
  if (owner === client.id || (name === 'subject_token' && resources.find(aud)?.introspectors.includes(client.id)))
    return found;
  throw invalid(
    `it was issued to ${owner}${name === 'subject_token' ? `, and the client is not among the introspectors of ${aud}` : ''}`,
  );
}

/** An API may pass on what it has received. Any other client would get around the user, who consents per resource. */
async function checkMove(
  { tokens, resources }: ProviderDeps,
  client: Client,
  subject: AccessTokenClaims,
  resource: Resource,
  scopes: string[],
): Promise<void> {
  if (!subject.grant_id) throw new errors.InvalidTarget('a token without a user stays with its resource');
  if (client.trusted || resources.find(subject.aud)?.introspectors.includes(client.id)) return;
  if (
    await tokens.consents.covers({
      subject: subject.sub,
      client,
      resources: [resource],
      scopes,
      isLasting: client.grantTypes.includes('refresh_token'),
    })
  )
    return;
  throw new errors.InvalidTarget('the user has not given this client these scopes at that resource');
}

function narrowedScopes(
  { resources }: ProviderDeps,
  client: Client,
  resource: Resource,
  subject: AccessTokenClaims,
  asked: string[],
): string[] {
  const access = { client, targets: [resource], forUser: true };
  const held = subject.scope?.split(' ') ?? [];
  const missing = asked.find((scope) => !held.includes(scope));
  if (missing) throw new errors.InvalidScope(`subject_token does not have the scope ${missing}`, missing);
  requireAllowedScopes(resources, access, asked);

  const scopes = asked.length > 0 ? asked : allowedScopes(access).filter((scope) => held.includes(scope));
  // A token for another API with none of its scopes would still name it as the audience.
  if (scopes.some((scope) => resource.id === subject.aud || resource.scopes.has(scope))) return scopes;
  throw new errors.InvalidScope("subject_token has no scope that is also this client's and the resource's", '');
}
