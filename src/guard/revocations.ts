// A copy of the issuer's revocations, kept fresh in the background. While the issuer answers, no request is judged by
// a copy that is more than a second old.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Claims } from './claims.js';
import { issuerUnavailable } from './guard-error.js';
import type { CallIssuer } from './issuer.js';

const POLL_MS = 300;
const RETRY_MS = 500;
const FRESH_MS = 950;
const WAIT_MS = 2000;
// An API without traffic stops asking, and catches up at its next request.
const IDLE_MS = 5 * 60_000;
const PRUNE_MS = 60_000;

/** The response of `/oauth2/revocations`. */
export interface RevocationFeed {
  cursor: string;
  /** What was revoked since the cursor that was sent. `exp` is when the last token that it affects expires. */
  revoked: { type: 'token' | 'grant' | 'key'; id: string; exp: number }[];
  /** This is always the whole list, because a client can be enabled again. */
  disabled_clients: string[];
  /** For each client id that has passed to another app, the time of the change. Older tokens are the earlier app's. */
  replaced_clients?: Record<string, number>;
}

interface FeedOptions {
  audience: string;
  clockTolerance: number;
  maxStaleness: number;
}

export function followRevocations(
  callIssuer: CallIssuer,
  options: FeedOptions,
): (claims: Claims, kid?: string) => Promise<boolean> {
  const revoked = new Map<string, number>();
  let disabledClients = new Set<unknown>();
  let replacedClients = new Map<unknown, number>();
  let cursor = '';
  let failure: unknown;
  let polling: Promise<void> | undefined;
  let timer: NodeJS.Timeout | undefined;
  // The age is also measured by the wall clock, because the monotonic one stops while a machine is suspended.
  let currentAsOf = { monotonic: -Infinity, wall: -Infinity };
  let usedAt = 0;
  let prunedAt = 0;

  const age = (): number => Math.max(performance.now() - currentAsOf.monotonic, Date.now() - currentAsOf.wall);

  async function update(): Promise<void> {
    const askedAt = { monotonic: performance.now(), wall: Date.now() };
    const feed = (await callIssuer('revocation_feed_endpoint', {
      resource: options.audience,
      cursor,
    })) as unknown as RevocationFeed;
    for (const { type, id, exp } of feed.revoked) revoked.set(`${type} ${id}`, exp);
    disabledClients = new Set(feed.disabled_clients);
    replacedClients = new Map(Object.entries(feed.replaced_clients ?? {}));
    cursor = feed.cursor;
    currentAsOf = askedAt;
    failure = undefined;

    if (askedAt.monotonic - prunedAt < PRUNE_MS) return;
    prunedAt = askedAt.monotonic;
    for (const [key, exp] of revoked) if (exp + options.clockTolerance < Date.now() / 1000) revoked.delete(key);
  }

  function poll(): Promise<void> {
    clearTimeout(timer);
    timer = undefined;
    polling ??= update()
      .catch((error) => {
        failure = error;
      })
      .then(() => {
        polling = undefined;
        if (performance.now() - usedAt < IDLE_MS) timer = setTimeout(poll, failure ? RETRY_MS : POLL_MS).unref();
      });
    return polling;
  }

  /** Polls a second time if the poll that was already running started too long ago. */
  async function catchUp(): Promise<void> {
    const neededAsOf = performance.now() - FRESH_MS;
    await poll();
    if (!failure && currentAsOf.monotonic < neededAsOf) await poll();
  }

  const isTrusted = (): boolean => Number.isFinite(age()) && age() <= options.maxStaleness * 1000;

  return async (claims, kid) => {
    usedAt = performance.now();
    const isRetrying = failure && (timer || polling);
    if (age() > FRESH_MS && !isRetrying) {
      // An issuer that hangs must not hold up requests for which the copy is still good enough.
      await (isTrusted() ? Promise.race([catchUp(), sleep(WAIT_MS, undefined, { ref: false })]) : catchUp());
    }
    if (!isTrusted()) throw issuerUnavailable(failure ?? new Error('The revocation feed answers too slowly.'));
    // An exchanged token is revoked with any token that it came from.
    const exchangeChain = [claims, ...(Array.isArray(claims.exchanged_from) ? claims.exchanged_from : [])];
    return (
      revoked.has(`key ${kid}`) ||
      revoked.has(`grant ${claims.grant_id}`) ||
      exchangeChain.some(
        ({ jti, client_id }) =>
          revoked.has(`token ${jti}`) ||
          disabledClients.has(client_id) ||
          Number(claims.iat) < (replacedClients.get(client_id) ?? 0),
      )
    );
  };
}
