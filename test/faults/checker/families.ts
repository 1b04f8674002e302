import { earliest, groupBy, isOk, isRefused, isUnknown, verdict } from './events.js';

/** How many milliseconds past its grace window a token must be for a refusal to be owed. */
export const LATE_BY = 1000;

export function checkFamilies(events, { mustBeAlive }, grace) {
  const refreshes = events.filter(({ op }) => op === 'refresh');
  const successes = refreshes.filter(isOk);
  const repeated = [...groupBy(successes, 'token').values()].filter((all) => all.length > 1);

  const firstSentAt = earliest(refreshes.map(({ token, start }) => [token, start]));
  const firstLostAt = earliest(refreshes.filter(isUnknown).map(({ token, end }) => [token, end]));
  const usedBy = earliest(successes.map(({ token, end }) => [token, end]));

  const answered = refreshes.filter((event) => !isUnknown(event));
  // A refusal that may have come after the grace window is the end of its grant, and so is not among these.
  const owed = answered.filter(mustBeAlive);
  const firstUses = owed.filter(({ token, start }) => start === firstSentAt(token));
  const retries = owed.filter(({ token, start }) => start > firstSentAt(token));
  const afterLoss = retries.filter(({ token, start }) => start > firstLostAt(token));
  const late = answered.filter(({ token, start }) => start > usedBy(token) + grace + LATE_BY);

  return [
    verdict('no family forks', repeated, (all) => all.some(({ successor }) => successor !== all[0].successor)),
    verdict('a new refresh token works', firstUses, isRefused),
    verdict('a retry within the grace window works', retries, isRefused),
    verdict('a retry of an unanswered refresh works', afterLoss, isRefused),
    verdict('a used refresh token fails after the window', late, isOk),
  ];
}
