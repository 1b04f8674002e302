import { vi } from 'vitest';
import { grantry } from '../../support/command.js';
import { protocolOf } from '../../support/protocol.js';
import { freePort } from '../../support/server.js';
import { startWire } from './wire.js';

/** One `grantry serve`, with a wire from nginx and one to PgBouncer. `secrets` is read at each start. */
export async function createInstance({ name, cwd, databasePort, secrets }) {
  const [front, back] = [await startWire(), await startWire(databasePort)];
  const lives = [];

  async function start(triesLeft = 4) {
    // A new port each time, because anything may have taken the old one meanwhile.
    const port = await freePort();
    const env = {
      PORT: port,
      DATABASE_URL: `postgres://postgres@127.0.0.1:${back.port}/grantry?application_name=${name}`,
      GRANTRY_SECRET: secrets.join(','),
    };
    const command = grantry(['serve'], { cwd, env });
    lives.push(command);
    const isReady = () =>
      fetch(`http://127.0.0.1:${port}/readyz`).then(
        ({ ok }) => ok,
        () => false,
      );
    await vi.waitUntil(() => hasEnded(command) || isReady(), { timeout: 120_000, interval: 100 });
    // On a loaded machine a statement of the start can time out, or another program can take the port.
    if (hasEnded(command) && triesLeft > 0) {
      await command.exited;
      if (PASSING_TROUBLE.test(command.output)) {
        lives.pop();
        return start(triesLeft - 1);
      }
    }
    if (hasEnded(command)) throw new Error(`grantry did not start: ${command.output}`);
    front.leadTo(port);
  }

  function stop(signal) {
    const { child, exited } = lives.at(-1);
    front.leadTo(undefined);
    child.kill(signal);
    return exited;
  }

  /** Crashes of its own, and errors that are no outage: a 500 whose response was lost is seen only here. */
  function takeComplaints() {
    return lives.flatMap((command) => {
      const failures = command.stdout.split('\n').filter((line) => /"request failed"/.test(line) && !OUTAGE.test(line));
      command.stdout = '';
      const hasCrashed = hasEnded(command) && !command.child.killed;
      return hasCrashed ? [...failures, `an instance ended by itself: ${command.stderr}`] : failures;
    });
  }

  return { name, front, back, start, stop, takeComplaints, direct: protocolOf(`http://127.0.0.1:${front.port}`) };
}

const PASSING_TROUBLE = /Cannot connect to the PostgreSQL|database stopped answering|in use/;
const OUTAGE = /DatabaseUnavailable|Overloaded/;

const hasEnded = ({ child }) => child.exitCode !== null || child.signalCode !== null;
