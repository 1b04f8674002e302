import type { Progress } from '../../core/operations/streams.js';

const WIDTH = 30;
const EVERY_MS = 100;
const WIPE = '\r\x1b[K';

/** A bar on standard error, if that is a terminal. */
export function progressBar(): { show(progress: Progress): void; clear(): void } {
  const { stderr } = process;
  const isShown = stderr.isTTY && process.env.TERM !== 'dumb';
  let last = { step: '', at: 0 };
  return {
    show({ step, done, total }): void {
      if (!isShown || (step === last.step && Date.now() - last.at < EVERY_MS)) return;
      last = { step, at: Date.now() };
      const share = total ? Math.min(1, done / total) : 0;
      const bar = `[${'#'.repeat(Math.round(share * WIDTH)).padEnd(WIDTH, '-')}] ${Math.floor(share * 100)}%`;
      const count = step === 'reading' ? `${(done / 1e6).toFixed(1)} MB` : done.toLocaleString('en');
      stderr.write(`${WIPE}${step.padEnd(9)}${total ? bar : count}`);
    },
    clear: () => void (last.step && stderr.write(WIPE)),
  };
}
