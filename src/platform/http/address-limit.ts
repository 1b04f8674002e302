import type { Text } from '../i18n/phrase.js';
import { toNetwork } from './address.js';
import { createLocalThrottle } from './local-throttle.js';
import { tooManyRequests } from './refusal.js';

/** Counts one event for an address, or throws the 429 for one too many. */
export type AddressLimit = (address: string | undefined) => void;

/** Limits work that anyone can cause without signing in, such as storing a row or fetching a URL. */
export function limitByAddress(limit: number, windowSeconds: number, reason: Text): AddressLimit {
  const throttle = createLocalThrottle(limit, windowSeconds);
  return (address = '') => {
    const wait = throttle.wait(toNetwork(address));
    if (wait > 0) throw tooManyRequests(reason, wait);
    throttle.count(toNetwork(address));
  };
}
