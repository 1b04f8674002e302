import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { describeError, formatForTerminal, writeSoon } from '../../../src/platform/log/logger.js';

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
  expect(frames[0]).toContain('logger.test.ts');
});

test.each(['a', 'é', '語', '😀'])(
  'lines of %s go out whole, in writes that a shared pipe keeps in one piece',
  async (letter) => {
    const lines = Array.from({ length: 50 }, (_, index) => `${index} ${letter.repeat(200)}\n`);
    const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
    for (const line of lines) writeSoon(line);
    await nextTurn();
    const writes = write.mock.calls.map(([text]) => String(text));
    write.mockRestore();
    expect(writes.join('')).toBe(lines.join(''));
    expect(writes.filter((text) => !text.endsWith('\n') || Buffer.byteLength(text) > 4096)).toEqual([]);
  },
);
