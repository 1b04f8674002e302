import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject, vi } from 'vitest';
import { afterwards, scratchFolder } from './lifetime.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** Runs a program. `output` gathers both of its streams. `user` has a `uid` and a `gid`. */
export function run(command, args, { cwd = scratchFolder(), env = {}, detached = false, user } = {}) {
  // From Node 22 on, a command then starts from the code that an earlier one has compiled.
  const inherited = { PATH: process.env.PATH, NODE_COMPILE_CACHE: join(inject('scratch'), 'compile-cache') };
  const child = spawn(command, args, { cwd, env: { ...inherited, ...env }, detached, ...user });
  const result = { child, stdout: '', stderr: '', output: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      result[stream] += text;
      result.output += text;
    });
  }
  let isOver = false;
  result.exited = once(child, 'close').then(([code]) => {
    isOver = true;
    return code;
  });
  result.waitFor = async (pattern, timeout = 50_000) => {
    await vi.waitUntil(() => isOver || pattern.test(result.output), { timeout }).catch(() => {});
    return pattern.exec(result.output) ?? Promise.reject(new Error(`No ${pattern} in: ${result.output}`));
  };
  afterwards(() => {
    if (!isOver) process.kill(detached ? -child.pid : child.pid, 'SIGKILL');
    return result.exited;
  });
  return result;
}

// V8 would spend half of a short command's CPU time on optimizing PGlite's WebAssembly.
const NODE_FLAGS = ['--liftoff-only'];

/** The compiled command, which `npm test` builds first. */
export const grantry = (args, options) =>
  run(process.execPath, [...NODE_FLAGS, `${ROOT}dist/cli/main.js`, ...args], options);

const idleHosts = [];

/**
 * Runs the compiled command to its end, in a process that has already loaded the code. Use `grantry()` for a server, a
 * signal, a pipe, or a user's module that changes between two commands.
 */
export async function runGrantry(args, { cwd = scratchFolder(), env = {}, input = '' } = {}) {
  const host =
    idleHosts.pop() ??
    fork(`${ROOT}test/support/command-host.js`, {
      execArgv: NODE_FLAGS,
      env: {},
      stdio: 'ignore',
      serialization: 'advanced',
    });
  let result;
  afterwards(() => result ?? host.kill('SIGKILL'));
  host.send({ args, cwd, env: { PATH: process.env.PATH, ...env }, input });
  result = await new Promise((resolve, reject) => {
    host.once('message', resolve).once('exit', (code, signal) => reject(new Error(`It ended with ${code ?? signal}.`)));
  });
  // An idle host ends with the worker, whose channel is all that keeps it alive.
  idleHosts.push(host.removeAllListeners('exit'));
  return result;
}

export function variablesOf({ dataDir, database }) {
  return { PORT: '0', GRANTRY_DATA_DIR: dataDir, ...(database && { DATABASE_URL: database }) };
}

export const issuerOf = async (started) => (await started.waitFor(/"issuer":"([^"]+)"/))[1];
