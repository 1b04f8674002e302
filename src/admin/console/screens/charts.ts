import type { ResultOf } from '../../../core/operations/operations.js';
import { type Block, type Row, time } from '../page-model.js';

type Hour = ResultOf<'audit activity'>['items'][number];

const SERIES = [
  { kind: 'tokens', label: 'Tokens issued', isBad: false },
  { kind: 'refusals', label: 'Refused requests', isBad: true },
  { kind: 'signIns', label: 'Sign-ins', isBad: false },
  { kind: 'failedSignIns', label: 'Failed sign-ins', isBad: true },
] as const;

const spell = (count: number): string => count.toLocaleString('en');
const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

/** A bar chart of each count, with `step` hours to a bar, and the same numbers as a table. */
export function chartsOf(hours: Hour[], step: number, period: string): Block {
  const bars = Array.from({ length: hours.length / step }, (_, index) => hours.slice(index * step, (index + 1) * step));
  const countOf = (bar: Hour[], kind: Exclude<keyof Hour, 'hour'>): number => sum(bar.map((hour) => hour[kind]));

  const charts = SERIES.map(({ kind, label, isBad }) => {
    const counts = bars.map((bar) => countOf(bar, kind));
    const [total, peak] = [spell(sum(counts)), Math.max(...counts)];
    const top = `${spell(peak)} in ${step === 1 ? 'an hour' : `${step} hours`}`;
    return {
      ...{ label, isBad, total, top: peak > 0 && top },
      summary: `${label}: ${total} in the last ${period}, at most ${top}`,
      // In hundredths of the chart's height. A small count must still differ from none.
      bars: counts.map((count, index) => ({
        height: count && Math.max(5, Math.round((100 * count) / peak)),
        tip: `${spell(count)} from ${bars[index]?.[0]?.hour.slice(0, 16).replace('T', ' ')} UTC`,
      })),
    };
  });
  const rows = bars.toReversed().map(
    (bar): Row => ({
      From: time(bar[0]?.hour),
      ...Object.fromEntries(SERIES.map(({ kind, label }) => [label, spell(countOf(bar, kind))])),
    }),
  );
  return { view: 'charts', charts, rows, since: `${period} ago` };
}
