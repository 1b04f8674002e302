// jose's remote key set drops its keys when they are old, even if the issuer is down. This one keeps them.
import { createLocalJWKSet, errors, type JWTVerifyGetKey } from 'jose';
import { issuerUnavailable } from './guard-error.js';
import type { CallIssuer } from './issuer.js';

const REFRESH_AFTER_MS = 5 * 60_000;
// Tokens with made-up key ids must not become a flood of requests to the issuer.
const PAUSE_MS = 1000;

export interface Keys {
  select: JWTVerifyGetKey;
  /** Differs once the keys do. */
  version(): unknown;
}

export function issuerKeys(callIssuer: CallIssuer): Keys {
  let keys: { select: JWTVerifyGetKey; json: string; fetchedAt: number } | undefined;
  let failure: unknown;
  let fetching: Promise<void> | undefined;
  let pausedUntil = 0;

  async function load(): Promise<void> {
    try {
      const set = await callIssuer('jwks_uri');
      const json = JSON.stringify(set);
      const select = keys?.json === json ? keys.select : createLocalJWKSet(Object(set));
      keys = { select, json, fetchedAt: performance.now() };
      failure = undefined;
    } catch (error) {
      failure = error;
    }
    pausedUntil = performance.now() + PAUSE_MS;
    fetching = undefined;
  }

  async function refresh(): Promise<void> {
    if (performance.now() >= pausedUntil) fetching ??= load();
    await fetching;
  }

  function version(): unknown {
    if (keys && performance.now() - keys.fetchedAt > REFRESH_AFTER_MS) void refresh();
    return keys?.select;
  }

  const select: JWTVerifyGetKey = async (header, token) => {
    if (keys) {
      try {
        return await keys.select(header, token);
      } catch (error) {
        if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      }
    }
    await refresh();
    if (failure || !keys) throw issuerUnavailable(failure);
    return keys.select(header, token);
  };
  return { select, version };
}
