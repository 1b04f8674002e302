// The edges of the checker, on histories that no run can be made to give.
import { expect, test } from 'vitest';
import { check } from './checker/check.js';

const judge = (events) => check(events, { grace: 10_000, least: 1 });

const at = (start, outcome, facts) => ({ start, end: start + 10, outcome, ...facts });
const refresh = (start, outcome) =>
  at(start, outcome, {
    op: 'refresh',
    about: 'grant',
    token: 'first',
    ...(outcome === 'ok' && { successor: 'second' }),
  });
const outage = (start) => ({ ...refresh(start, 'unknown'), status: 503 });
const revoke = (start, outcome) => at(start, outcome, { op: 'revoke', revokes: 'grant' });
const introspect = (start, outcome, facts) => at(start, outcome, { op: 'introspect', about: 'grant', ...facts });
const redeem = (start, outcome) => at(start, outcome, { op: 'redeem', spends: 'code', value: 'grant', about: 'grant' });

test.each([
  ['an unanswered revocation has no effect', [revoke(0, 'unknown'), introspect(100, 'ok')]],
  [
    'an unanswered revocation takes effect late',
    [revoke(0, 'unknown'), introspect(100, 'ok'), introspect(200, 'refused')],
  ],
  ['a revocation that a proxy sent twice is refused', [revoke(0, 'refused'), introspect(100, 'refused')]],
  ['a token works while it is being revoked', [revoke(0, 'ok'), introspect(5, 'ok')]],
  ['a code works after an unanswered attempt', [redeem(0, 'unknown'), redeem(100, 'ok')]],
  ['a slow retry is refused', [refresh(0, 'unknown'), refresh(9995, 'refused')]],
  ['a late retry works after a 503 within the window', [refresh(0, 'ok'), outage(20), refresh(30_000, 'ok')]],
  ['a late retry of a lost answer is refused', [refresh(0, 'unknown'), outage(15_000), refresh(30_000, 'refused')]],
  [
    'a late retry works after its instance was killed',
    [refresh(0, 'ok'), { fault: 'kill an instance', start: 100, end: 900 }, refresh(30_000, 'ok')],
  ],
  ['an expired token is refused', [introspect(5000, 'refused', { expires: 5000 })]],
])('it is no violation if %s', (_case, events) => {
  expect(judge(events).broken).toEqual([]);
});

test.each([
  ['no revoked access token comes back', [revoke(0, 'ok'), introspect(11, 'ok')]],
  ['a live token is active', [introspect(0, 'refused'), revoke(11, 'unknown')]],
  ['a retry within the grace window works', [refresh(0, 'ok'), refresh(20, 'unknown'), refresh(9900, 'refused')]],
  ['a used refresh token fails after the window', [refresh(0, 'ok'), refresh(12_000, 'ok')]],
  ['a used refresh token fails after the window', [refresh(0, 'ok'), outage(12_000), refresh(13_000, 'ok')]],
  ['a used refresh token fails after the window', [outage(0), refresh(20_000, 'ok'), refresh(32_000, 'ok')]],
  ['a retry after 503 works past the window', [outage(0), outage(12_000), refresh(20_000, 'refused')]],
  ['no process exceeds its pool', [{ instance: 'one', backends: 11, start: 0, end: 10 }]],
])('a narrow case breaks the rule that %s', (rule, events) => {
  expect(judge(events).broken).toContain(rule);
});

test('a history in which nothing succeeded tests no promise', () => {
  const { verdicts, untested } = judge([redeem(0, 'refused'), redeem(20, 'refused'), refresh(40, 'unknown')]);
  expect(untested).toEqual(verdicts.map(({ rule }) => rule));
});
