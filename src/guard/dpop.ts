// Proof that the caller holds the key that its token is bound to (RFC 9449 §7).
import { createHash } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, type JWTPayload, jwtVerify } from 'jose';
import { type GuardRequest, schemeOf } from './adapter.js';
import type { Claims } from './claims.js';
import { GuardError, PROOF_INVALID, PROOF_REPLAYED, unavailable } from './guard-error.js';
import { checkFlag, checkOptionNames } from './options.js';
import { publicOrigins, targetFault } from './proof-target.js';
import { sourceOf } from './request.js';
import { type IsFirstUse, rememberProofs } from './used-proofs.js';

export interface DpopOptions {
  /** Refuses tokens that are not bound to a key. */
  required?: boolean;
  /** Where callers reach the API, beside the audience's origin. With a path, if a proxy removes that prefix. */
  origins?: readonly string[];
  /** A store of used proofs that several instances share. The default is this process's memory. */
  isFirstUse?: IsFirstUse;
}

interface Dpop {
  challenges: string[];
  /** Fields of RFC 9728 §2. */
  metadata: Record<string, unknown>;
  /** Throws unless this request may use the token, whose claims have been verified. */
  check(request: GuardRequest, token: string, claims: Claims): Promise<void>;
}

const ALGORITHMS = ['ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519', 'PS256', 'RS256', 'RS384', 'RS512'];
const WINDOW_SECONDS = 60;
// For a slow store, and for instances whose clocks differ.
const MARGIN_SECONDS = 10;

const inThisProcess = rememberProofs(500_000);
const recorded = new WeakMap<object, { id: string; store: IsFirstUse }[]>();

const sha256 = (text: string): string => createHash('sha256').update(text).digest('base64url');
const invalid = (description: string): GuardError => new GuardError(401, PROOF_INVALID, description);

export function prepareDpop(audience: string, options: DpopOptions = {}): Dpop {
  checkOptionNames('dpop', options, ['required', 'origins', 'isFirstUse']);
  checkFlag('dpop.required', options.required);
  const { required, isFirstUse = inThisProcess } = options;
  if (typeof isFirstUse !== 'function') throw new TypeError('bearer() needs dpop.isFirstUse to be a function.');
  const origins = publicOrigins(audience, options.origins);
  const isOffered = origins.length > 0;
  if (required && !isOffered) throw new TypeError('bearer() needs dpop.origins, as the audience is no web address.');

  return {
    challenges: [...(required ? [] : ['Bearer']), ...(isOffered ? [`DPoP algs="${ALGORITHMS.join(' ')}"`] : [])],
    metadata: {
      dpop_signing_alg_values_supported: ALGORITHMS,
      ...(required && { dpop_bound_access_tokens_required: true }),
    },
    async check(request, token, { cnf }): Promise<void> {
      const isDpop = schemeOf(request) === 'dpop';
      // §7.2
      if (cnf && !isDpop) {
        throw new GuardError(401, 'proof_missing', 'The token is bound to a key. Send it as DPoP, with a proof.');
      }
      if (!isDpop && !required) return;
      const { jkt } = Object(cnf);
      if (!jkt) {
        const fix = required ? 'Send a DPoP proof with the token request.' : 'Send it as Bearer.';
        throw new GuardError(401, 'token_unbound', `The token is not bound to a DPoP key. ${fix}`);
      }

      const { payload, thumbprint } = await verifyProof(request.header('dpop'));
      const fault = proofFault(payload, request, token) ?? targetFault(payload.htu, request, origins);
      if (fault) throw invalid(fault);
      if (thumbprint !== jkt) throw new GuardError(401, 'key_mismatch', 'The token is bound to another key.');
      const expiresAt = Math.ceil(Number(payload.iat)) + WINDOW_SECONDS + MARGIN_SECONDS;
      await useOnce(request, isFirstUse, sha256(`${jkt} ${payload.jti}`), expiresAt);
    },
  };
}

async function verifyProof(proof: string | undefined): Promise<{ payload: JWTPayload; thumbprint: string }> {
  if (!proof) throw invalid('The request has no DPoP header.');
  try {
    const { payload, protectedHeader } = await jwtVerify(proof, EmbeddedJWK, {
      typ: 'dpop+jwt',
      algorithms: ALGORITHMS,
      clockTolerance: WINDOW_SECONDS,
    });
    return { payload, thumbprint: await calculateJwkThumbprint(protectedHeader.jwk ?? {}) };
  } catch {
    // The key is the caller's too, so whatever fails here is the caller's fault.
    throw invalid('The proof must be one JWT of typ dpop+jwt, signed with a listed algorithm by its public jwk.');
  }
}

/** §4.3 */
function proofFault({ jti, htm, iat, ath }: JWTPayload, request: GuardRequest, token: string): string | undefined {
  if (typeof jti !== 'string' || !jti) return 'The proof has no jti.';
  if (htm !== request.method) return "The proof's htm is not the request's method.";
  if (!(Math.abs(Date.now() / 1000 - Number(iat)) <= WINDOW_SECONDS)) {
    return `The proof's iat is not within ${WINDOW_SECONDS} seconds of now. Make a new proof, and check the clock.`;
  }
  return ath === sha256(token) ? undefined : "The proof's ath is not the hash of this token.";
}

/** §11.1. A request that passes two guards is no replay. */
async function useOnce(request: GuardRequest, store: IsFirstUse, id: string, expiresAt: number): Promise<void> {
  const earlier = recorded.get(sourceOf(request)) ?? [];
  if (earlier.some((use) => use.id === id && use.store === store)) return;
  let isFirst: unknown;
  try {
    isFirst = await store(id, expiresAt);
  } catch (cause) {
    throw unavailable('proof_store_unavailable', 'The API cannot check DPoP proofs just now.', cause);
  }
  if (typeof isFirst !== 'boolean') throw new TypeError('dpop.isFirstUse must return true or false.');
  if (!isFirst) throw new GuardError(401, PROOF_REPLAYED, 'The proof has been used. Make one for each request.');
  recorded.set(sourceOf(request), [...earlier, { id, store }]);
}
