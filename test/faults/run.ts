import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { FAULTS } from './faults.js';
import { createHistory, now } from './history.js';
import { createRandom } from './random.js';
import { createWorkload } from './workload/workload.js';

/**
 * Runs the clients, with a fault after each `pace` answers, until `isEnough(events)` or for `minutes`. It goes by
 * counts and not by the clock, so a slow machine only takes longer. Returns the history, also of a run that broke off.
 */
export async function runUnderFaults(stack, { seed, pace, minutes, isEnough, faults = Object.keys(FAULTS) }) {
  const history = createHistory();
  const { events } = history;
  const signal = AbortSignal.timeout(minutes * 60_000);
  setMaxListeners(0, signal);
  const random = createRandom(`${seed} faults`);
  const workload = await createWorkload(stack, history, { seed, signal });
  let isOver = false;

  async function waitUntil(isSo) {
    while (!isOver && !(await isSo())) await sleep(10, undefined, { signal });
  }

  async function doHarm() {
    // Each kind comes once before any comes again.
    const deck = [];
    while (!isOver) {
      const due = history.answered() + pace;
      await waitUntil(() => history.answered() >= due);
      if (isEnough(events)) return;
      if (deck.length === 0) deck.push(...random.shuffle(faults));
      const [fault, start] = [deck.pop(), now()];
      if (!fault) continue;
      await FAULTS[fault]({ ...stack, workload, events, random, waitUntil, victim: random.pick(stack.instances) });
      events.push({ fault, start, end: now() });
    }
  }

  const troubles = [];
  const note = (error) => troubles.push(signal.aborted ? `the run took over ${minutes} minutes` : error.stack);
  const end = (work) =>
    work.catch(note).finally(() => {
      isOver = true;
    });
  await Promise.all([end(doHarm()), end(workload.runUntil(() => isOver))]);
  if (troubles.length === 0) await workload.sweep().catch(note);
  return { events, troubles: [...troubles, ...stack.instances.flatMap(({ takeComplaints }) => takeComplaints())] };
}
