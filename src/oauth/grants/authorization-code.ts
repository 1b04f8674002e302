// The authorization code grant (RFC 6749 §4.1), with PKCE (RFC 7636). The chain in ../authorize leads to `issueCode`,
// and the client then redeems the code at the token endpoint.

import { hash } from 'node:crypto';
import { uriDifference } from '../../core/clients/uri-difference.js';
import { toPayload } from '../../core/grants/codes.js';
import { epochSeconds } from '../../core/grants/time.js';
import { equalInConstantTime } from '../../platform/crypto/digest.js';
import { isRandomToken, randomToken } from '../../platform/crypto/random.js';
import type { Approval } from '../authorize/authorizer.js';
import type { ValidAuthorization } from '../authorize/valid-request.js';
import type { ProviderDeps } from '../engine/deps.js';
import { invalidGrant, invalidProof, invalidRequest, requireParam } from '../refusals.js';
import { revokeForReplay, unusableToken } from '../token/history.js';
import { type IssuedTokens, issueFirstTokens, type TokenRequest } from '../token/issue.js';

export async function issueCode(
  { tokens }: ProviderDeps,
  { client, params, resources, redirectUri = '' }: ValidAuthorization,
  { grant, authentication, sid }: Approval,
): Promise<string> {
  const authorization = {
    scope: grant.scopes.join(' '),
    resource: resources.map(({ id }) => id),
    nonce: params.get('nonce') || undefined,
    sid,
    ...authentication,
  };
  const code = randomToken();
  const codeChallenge = params.get('code_challenge') || undefined;
  await tokens.codes.save(code, grant.id, {
    redirectUri,
    codeChallenge,
    codeChallengeMethod: codeChallenge ? 'S256' : undefined,
    dpopJkt: params.get('dpop_jkt') || undefined,
    ...toPayload(authorization, epochSeconds() + client.lifetimes.codeTtl),
  });
  return code;
}

export async function authorizationCodeGrant(deps: ProviderDeps, request: TokenRequest): Promise<IssuedTokens> {
  const { client, params, proof, use } = request;
  const code = { kind: 'code', value: requireParam(params, 'code'), clientId: client.id } as const;
  const found = isRandomToken(code.value) ? await deps.tokens.codes.find(code.value, use) : undefined;
  // §4.1.3: the code must have been issued to this client.
  if (!found || found.grant.client.id !== client.id) throw await unusableToken(deps, code);
  const { payload, grant, spent } = found;
  // A used code must get as far as revoking its grant, however old it is.
  if (!spent && payload.exp <= epochSeconds()) throw await unusableToken(deps, code);

  checkVerifier(params.get('code_verifier'), payload.codeChallenge);
  checkRedirectUri(request, payload.redirectUri, { isRequired: !payload.codeChallenge });
  // §4.1.2: a second use revokes what the first gave. It counts only from a caller who has passed the checks above.
  if (spent) throw await revokeForReplay(deps, code, grant);

  // RFC 9449 §10
  if (payload.dpopJkt && !proof) throw invalidProof('the code is bound to a key, and came without a DPoP proof');
  if (payload.dpopJkt && payload.dpopJkt !== proof?.thumbprint) {
    throw invalidGrant('the DPoP proof is by another key than the authorization request named');
  }
  return issueFirstTokens(deps, request, grant, payload, code);
}

function checkVerifier(verifier: string | null, challenge: string | undefined): void {
  if (!verifier) {
    if (challenge) throw invalidGrant('code_verifier is missing, and the authorization request had a code_challenge');
    return;
  }
  // RFC 7636 §4.1
  if (!/^[\w.~-]{43,128}$/.test(verifier)) {
    throw invalidRequest('code_verifier must be 43 to 128 characters: letters, digits, and any of - . _ ~');
  }
  // RFC 9700 §2.1.1: an attacker may have removed the challenge from the authorization request.
  if (!challenge) throw invalidRequest('code_verifier must not be provided without a code_challenge');
  // RFC 7636 §4.6
  if (!equalInConstantTime(challenge, hash('sha256', verifier, 'base64url'))) {
    throw invalidGrant(
      'code_verifier does not match code_challenge, which must be the base64url of its SHA-256 as bytes',
    );
  }
}

/** §4.1.3. The parameter may be left out with PKCE, as in OAuth 2.1, or by a client that has only one redirect URI. */
function checkRedirectUri(
  { client, params }: TokenRequest,
  expected: string,
  { isRequired }: { isRequired: boolean },
): void {
  if (!isRequired && !params.get('redirect_uri')) return;
  const [only, another] = client.metadata.redirect_uris;
  const given = params.get('redirect_uri') || (!another && only) || requireParam(params, 'redirect_uri');
  if (given === expected) return;
  const difference = uriDifference(given, [expected]);
  const description = 'redirect_uri differs from that of the authorization request';
  throw invalidGrant(`${description} ${difference?.kind}`, `${description} ${difference?.exactly}`);
}
