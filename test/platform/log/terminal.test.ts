import { expect, test } from 'vitest';
import { describeError } from '../../../src/platform/log/logger.js';
import { formatForTerminal } from '../../../src/platform/log/terminal.js';

const format = (fields) =>
  formatForTerminal(JSON.stringify({ time: new Date(), level: 'info', msg: 'request', ...fields }), false);

test('a log line reads as a message and its fields', () => {
  expect(format({ path: '/oauth2/token', status: 400, cause: 'no such code' })).toMatch(
    /^\d\d:\d\d:\d\d info {2}request path=\/oauth2\/token status=400 cause="no such code"\n$/,
  );
});

test("a caller's text can neither forge a line nor steer the terminal", () => {
  expect(format({ msg: 'a\nb', cause: 'c\r\n\x1b[2J\x9b\u202e\u2028\u2029' })).toMatch(
    /^[^\p{Cc}\p{Cf}\p{Zl}\p{Zp}]+\n$/u,
  );
});

test("an error's message cannot pass for a frame of its stack", () => {
  const [, ...frames] = format(describeError(new Error('bad\n    at forged'))).split('\n');
  expect(frames[0]).toContain('terminal.test.ts');
});
