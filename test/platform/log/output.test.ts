import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { writeSoon } from '../../../src/platform/log/output.js';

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
