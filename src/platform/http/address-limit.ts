import type { Text } from '../i18n/phrase.js';
import { toNetwork } from './address.js';
import { createLocalThrottle } from './local-throttle.js';
import { tooManyRequests } from './refusal.js';

/** Counts one event for an address, or throws the 429 for one too many. */
export type AddressLimit = (address: string | undefined) => void;

/** For what anyone may make the server store or fetch. */
export function limitByAddress(limit: number, windowSeconds: number, complaint: Text): AddressLimit {
  const throttle = createLocalThrottle(limit, windowSeconds);
  return (address = '') => {
    const wait = throttle.wait(toNetwork(address));
    if (wait > 0) throw tooManyRequests(complaint, wait);
    throttle.count(toNetwork(address));
  };
}
