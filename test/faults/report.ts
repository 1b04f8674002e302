import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { groupBy } from './checker/events.js';

const number = (count) => count.toLocaleString('en');

const tally = (events, field) =>
  [...groupBy(events, field)]
    .map(([name, all]) => `${name} ${number(all.length)}`)
    .sort()
    .join(', ');

export function summarize(seed, events, { verdicts }) {
  const count = (field) => number(events.filter((event) => event[field]).length);
  const seconds = Math.round((events.at(-1).end - events[0].start) / 1000);
  const row = (tested, broken, rule) => `${tested.padStart(9)}${broken.padStart(8)}  ${rule}`;
  return [
    `Seed ${seed}: ${count('op')} operations and ${count('fault')} faults in ${seconds} s`,
    `Outcomes: ${tally(events, 'outcome')}`,
    `Faults: ${tally(events, 'fault')}`,
    row('cases', 'broken', 'rule'),
    ...verdicts.map(({ rule, tested, broken }) => row(number(tested), number(broken.length), rule)),
    ...verdicts.flatMap(({ rule, broken }) => broken.slice(0, 2).map((each) => `${rule}: ${JSON.stringify(each)}`)),
  ].join('\n');
}

/** Returns the file, which outlasts the run. */
export function saveHistory(events) {
  const file = join(mkdtempSync(join(tmpdir(), 'grantry-history-')), 'history.jsonl');
  writeFileSync(file, events.map((event) => `${JSON.stringify(event)}\n`).join(''));
  return file;
}
