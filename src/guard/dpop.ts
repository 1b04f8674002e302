// Proof that the caller holds the key that its token is bound to (RFC 9449 §7).

import { calculateJwkThumbprint, EmbeddedJWK, type JWTPayload, jwtVerify } from 'jose';
import { digest } from '../platform/crypto/digest.js';
import { isLoopbackHost } from '../platform/http/address.js';
import { rawPathOf } from '../platform/http/path-matcher.js';
import { type GuardRequest, schemeOf } from './adapter.js';
import type { Claims } from './claims.js';
import { GuardError, PROOF_INVALID, PROOF_REPLAYED, unavailable } from './guard-error.js';
import { checkFlag, checkOptionNames } from './options.js';
import { sourceOf } from './request.js';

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
// A proof is remembered this much longer, to allow for a slow store and for instances whose clocks differ.
const MARGIN_SECONDS = 10;

const processProofStore = createProofStore(500_000);
const proofUsesByRequest = new WeakMap<object, { id: string; store: IsFirstUse }[]>();

const invalid = (description: string): GuardError => new GuardError(401, PROOF_INVALID, description);

export function prepareDpop(audience: string, options: DpopOptions = {}): Dpop {
  checkOptionNames('dpop', options, ['required', 'origins', 'isFirstUse']);
  checkFlag('dpop.required', options.required);
  const { required, isFirstUse = processProofStore } = options;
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
      const jkt = (cnf as { jkt?: unknown } | undefined)?.jkt;
      if (!jkt) {
        const fix = required ? 'Send a DPoP proof with the token request.' : 'Send it as Bearer.';
        throw new GuardError(401, 'token_unbound', `The token is not bound to a DPoP key. ${fix}`);
      }

      const { payload, thumbprint } = await verifyProof(request.header('dpop'));
      const fault = proofFault(payload, request, token) ?? targetFault(payload.htu, request, origins);
      if (fault) throw invalid(fault);
      if (thumbprint !== jkt) throw new GuardError(401, 'key_mismatch', 'The token is bound to another key.');
      const expiresAt = Math.ceil(Number(payload.iat)) + WINDOW_SECONDS + MARGIN_SECONDS;
      await useOnce(request, isFirstUse, digest(`${jkt} ${payload.jti}`), expiresAt);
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
    // The caller also supplies the key, so any failure here is the caller's fault.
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
  return ath === digest(token) ? undefined : "The proof's ath is not the hash of this token.";
}

/** Refuses a replayed proof (§11.1). One request that passes through two guards is not a replay. */
async function useOnce(request: GuardRequest, store: IsFirstUse, id: string, expiresAt: number): Promise<void> {
  const earlier = proofUsesByRequest.get(sourceOf(request)) ?? [];
  if (earlier.some((use) => use.id === id && use.store === store)) return;
  let isFirst: unknown;
  try {
    isFirst = await store(id, expiresAt);
  } catch (cause) {
    throw unavailable('proof_store_unavailable', 'The API cannot check DPoP proofs just now.', cause);
  }
  if (typeof isFirst !== 'boolean') throw new TypeError('dpop.isFirstUse must return true or false.');
  if (!isFirst) throw new GuardError(401, PROOF_REPLAYED, 'The proof has been used. Make one for each request.');
  proofUsesByRequest.set(sourceOf(request), [...earlier, { id, store }]);
}

// A proof's `htu` is compared with the configured origins, and never with the Host header, which the caller writes.

const isWebUrl = (url: URL | null): url is URL => url?.protocol === 'https:' || url?.protocol === 'http:';

/** Returns the base URLs under which callers reach this API. */
function publicOrigins(audience: string, others: readonly string[] = []): string[] {
  const own = URL.parse(audience);
  const named = [others].flat().map((entry) => {
    const url = URL.parse(entry);
    if (isWebUrl(url) && url.href === url.origin + url.pathname && !url.href.includes('*'))
      return url.href.replace(/\/$/, '');
    throw new TypeError('bearer() needs dpop.origins to list addresses such as "https://api.example.com".');
  });
  return isWebUrl(own) ? [own.origin, ...named] : named;
}

/** Says why the proof is not for this URL, if it is not. Query and fragment are ignored (RFC 9449 §4.3). */
function targetFault(htu: unknown, request: GuardRequest, origins: readonly string[]): string | undefined {
  const url = typeof htu === 'string' ? URL.parse(htu) : null;
  if (!isWebUrl(url)) return "The proof's htu is not a URL.";
  const claimed = normalized(url.origin + url.pathname);
  const bases = isLocalDevelopment(url, request) ? [...origins, url.origin] : origins;
  const path = rawPathOf(request.url);
  if (path.startsWith('/') && bases.some((base) => normalized(base + path) === claimed)) return undefined;
  return bases.some((base) => new URL(base).origin === url.origin)
    ? "The proof's htu has another path than the request. If a proxy removes a prefix, add it in dpop.origins."
    : "The proof's htu is not at this API's origin. If the API is served there, add that origin to dpop.origins.";
}

function isLocalDevelopment(htu: URL, request: GuardRequest): boolean {
  return (
    process.env.NODE_ENV === 'development' &&
    isLoopbackHost(request.address) &&
    isLoopbackHost(htu.hostname) &&
    request.header('host')?.toLowerCase() === htu.host
  );
}

/** Normalizes as in RFC 3986 §6.2.2, but keeps dot segments, because a router might not resolve them. */
function normalized(url: string): string {
  return url.replace(/%([\da-f]{2})/gi, (encoded, hex) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : encoded.toUpperCase();
  });
}

/** Stores an id until `expiresAt`, in seconds since 1970. True only for the first call, also among parallel calls. */
type IsFirstUse = (id: string, expiresAt: number) => Promise<boolean> | boolean;

const SLOT_SECONDS = 10;

/** Keeps proof ids in memory. When it is full it throws, because forgetting a proof early would allow a replay. */
export function createProofStore(capacity: number): IsFirstUse {
  // Ids are grouped by their expiry, so that a whole slot can be dropped at once.
  const slots = new Map<number, Set<string>>();
  return (id, expiresAt) => {
    let size = 0;
    for (const [endsAt, ids] of slots) {
      if (endsAt < Date.now() / 1000) slots.delete(endsAt);
      else if (ids.has(id)) return false;
      else size += ids.size;
    }
    if (size >= capacity)
      throw new Error(`This process holds ${capacity} DPoP proofs. Give bearer() a dpop.isFirstUse.`);
    const endsAt = Math.ceil(expiresAt / SLOT_SECONDS) * SLOT_SECONDS;
    slots.set(endsAt, (slots.get(endsAt) ?? new Set<string>()).add(id));
    return true;
  };
}
