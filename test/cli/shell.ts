import { expect } from 'vitest';
import { ROOT, run, runGrantry } from '../support/command.js';
import { scratchFolder } from '../support/lifetime.js';

export const MAIN = `${ROOT}dist/cli/main.js`;

/** Runs the compiled command in one folder. A line is split at its spaces, and a list is taken as it is. */
export function shell(files = {}, variables = {}) {
  const cwd = scratchFolder(files);
  const cli = (line, { input, env } = {}) =>
    runGrantry(Array.isArray(line) ? line : line.split(' '), { cwd, env: { ...variables, ...env }, input });
  async function json(line, options) {
    const result = await cli([...(Array.isArray(line) ? line : line.split(' ')), '--json'], options);
    expect(result.code, result.stderr).toBe(0);
    return JSON.parse(result.stdout);
  }
  /** On a pseudo-terminal. Each answer is typed once its question shows. */
  async function onTerminal(line, answers) {
    const env = { ...variables, SHELL: '/bin/sh' };
    const command = run('script', ['-qec', `'${process.execPath}' '${MAIN}' ${line}`, '/dev/null'], { cwd, env });
    for (const [question, answer] of answers) {
      await command.waitFor(question);
      command.child.stdin.write(`${answer}\r`);
    }
    return { code: await command.exited, screen: command.output };
  }
  return { cwd, env: variables, cli, json, onTerminal };
}

/** The options of `script` differ elsewhere. */
export const hasTerminal = process.platform === 'linux';

/** With the settings of a server that runs in the test's own process. */
export function shellFor(server, files = {}, changes = {}) {
  const settings = { ...server.settings, port: server.port, issuer: server.issuer, ...changes };
  return shell({ 'config/local.yaml': JSON.stringify(settings), ...files });
}

export const failure = (message) => ({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
