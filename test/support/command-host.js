// A process that runs the compiled command many times, one after another. Loading the code takes a second, and the
// command itself takes a few milliseconds. Each run has its own arguments, folder, variables and standard streams.
import { Readable } from 'node:stream';

const MAIN = new URL('../../dist/cli/main.js', import.meta.url);

class Exit extends Error {}
let runs = 0;

process.exit = (code) => {
  process.exitCode = code ?? process.exitCode;
  throw new Exit();
};

process.on('message', async ({ args, cwd, env, input }) => {
  const result = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    process[name].removeAllListeners('error').write = (chunk, ...rest) => {
      result[name] += chunk;
      if (typeof rest.at(-1) === 'function') process.nextTick(rest.at(-1));
      return true;
    };
  }
  const stdin = Readable.from([Buffer.from(input)], { objectMode: false });
  Object.defineProperty(process, 'stdin', { value: stdin, configurable: true });
  Object.assign(process, { argv: [process.execPath, MAIN.pathname, ...args], env, exitCode: 0 });
  process.chdir(cwd);

  // The run is over when a process of its own would end, so a command that leaves a connection open still hangs.
  process.channel.unref();
  process.once('beforeExit', () => {
    process.channel?.ref();
    if (process.connected) process.send({ code: process.exitCode, ...result });
  });
  await import(`${MAIN}?run=${runs++}`).catch((error) => {
    if (error instanceof Exit) return;
    console.error(error);
    process.exitCode = 1;
  });
});
