// Why a code or token is no good. Its own client is told, and any other learns nothing.
import type { RevocationReason } from '../../../core/audit/events.js';
import { uriDifference } from '../../../core/clients/uri-difference.js';
import { type History, presentedKind, type ReadHistory, type TokenKind } from '../../../core/grants/history.js';
import { isRandomToken } from '../../../platform/crypto/random.js';
import type { Explainer, Explanation } from './explanation.js';

const REVOKED: Record<RevocationReason, string> = {
  client: 'its client revoked it',
  reuse: 'one of its codes or refresh tokens was used twice',
  consent_withdrawn: 'the user withdrew their consent',
  user_inactive: 'the account was disabled or deleted',
  resource_deleted: 'its resource was deleted',
  user_revoked: 'the user was signed out everywhere',
  session_ended: 'the session that it came from was ended',
  client_deleted: 'its client was deleted',
};

// The provider's words are clear enough for these, but it keeps them from the client.
const TOLD: Record<string, string> = {
  'code_verifier must be provided': 'code_verifier is missing, and the authorization request had a code_challenge',
  'code_verifier does not match code_challenge':
    'code_verifier does not match code_challenge, which must be the base64url of its SHA-256 as bytes',
  'failed jkt verification': 'the refresh token is bound to a key, and came without a DPoP proof by that key',
  'DPoP proof key thumbprint does not match dpop_jkt':
    'the DPoP proof is by another key than the authorization request named',
};

// RFC 9449 §5 has its own error for these. After invalid_grant, a client throws its token away.
const OF_THE_PROOF: Record<string, string> = {
  'DPoP proof JWT Replay detected': 'the DPoP proof was already used: make a new one for each request',
  'DPoP proof JWT not provided': 'this client must send a DPoP proof',
  'missing DPoP proof JWT': 'the code is bound to a key, and came without a DPoP proof',
};

export const explainGrant: Explainer = async ({ error, request: { params }, client }, { tokens }) => {
  const detail = error.error_detail;
  if (error.error !== 'invalid_grant' || !client || !detail) return undefined;
  if (OF_THE_PROOF[detail]) return { error: 'invalid_dpop_proof', description: OF_THE_PROOF[detail] };
  if (TOLD[detail]) return { description: TOLD[detail] };

  const kind = presentedKind(params.get('grant_type'));
  if (!kind) return undefined;
  const redirectUri = detail.endsWith('redirect_uri mismatch') ? params.get('redirect_uri') : null;
  return explainToken(tokens.readHistory, { kind, value: params.get(kind) ?? '', clientId: client.id, redirectUri });
};

interface Presented {
  kind: TokenKind;
  value: string;
  clientId: string;
  /** The one that was sent, if it was the wrong one. */
  redirectUri?: string | null;
}

export async function explainToken(
  readHistory: ReadHistory,
  { kind, value, clientId, redirectUri }: Presented,
): Promise<Explanation> {
  const name = `the ${kind.replace('_', ' ')}`;
  if (!isRandomToken(value)) {
    const form = value.includes('.') ? 'looks like an access or ID token' : `has ${value.length} characters`;
    return { description: `${name} ${form}, and ours are 43 letters, digits, - and _` };
  }
  const history = await readHistory(kind, value);
  if (history?.clientId !== clientId) {
    const cause = history
      ? `${name} was issued to ${history.clientId}`
      : `${name} is not in the database: it is mistyped, from another server or long expired`;
    return { description: `${name} is unknown, has expired or is another client's`, cause };
  }
  const difference = redirectUri && uriDifference(redirectUri, [history.redirectUri ?? '']);
  if (!difference) return whatBecameOf(name, history);
  const description = 'redirect_uri differs from that of the authorization request';
  return { description: `${description} ${difference.kind}`, cause: `${description} ${difference.exactly}` };
}

function whatBecameOf(name: string, { usedAt, expiresAt, revokedAt, revokedFor }: History): Explanation {
  if (usedAt && (revokedFor ?? 'reuse') === 'reuse') {
    return { description: `${name} was already used at ${usedAt.toISOString()}, and using it again revokes its grant` };
  }
  if (revokedAt) {
    const description = `the grant of ${name} was revoked at ${revokedAt.toISOString()}`;
    return { description, cause: revokedFor ? `${description}, because ${REVOKED[revokedFor]}` : undefined };
  }
  if (expiresAt.getTime() <= Date.now()) return { description: `${name} expired at ${expiresAt.toISOString()}` };
  const description = `the grant of ${name} no longer holds`;
  return {
    description,
    cause: `${description}: its user is not active, its client has lost its scopes, or it is older than tokens.refreshMaxTtl`,
  };
}
