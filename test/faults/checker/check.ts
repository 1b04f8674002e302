// Judges a history, and knows nothing else of the run.
import { checkDurability } from './durability.js';
import { verdict } from './events.js';
import { checkFamilies } from './families.js';
import { lifetimesOf } from './lifetimes.js';
import { checkSingleUse } from './single-use.js';
import { checkTokens } from './tokens.js';

const POOL_SIZE = 10;

/** `grace` is the refresh grace window in milliseconds. A rule with fewer than `least` cases counts as untested. */
export function check(events, { grace, least }) {
  const lifetimes = lifetimesOf(events, grace);
  const verdicts = [
    ...checkSingleUse(events),
    ...checkFamilies(events, lifetimes, grace),
    ...checkDurability(events, lifetimes),
    ...checkTokens(events, lifetimes),
    verdict(
      'no process exceeds its pool',
      events.filter(({ backends }) => backends),
      ({ backends }) => backends > POOL_SIZE,
    ),
    verdict(
      'no answer is a 500',
      events.filter(({ status }) => status),
      ({ status }) => status === 500,
    ),
  ];
  return {
    verdicts,
    broken: verdicts.filter(({ broken }) => broken.length > 0).map(({ rule }) => rule),
    untested: verdicts.filter(({ tested }) => tested < least).map(({ rule }) => rule),
  };
}
