// Only one process can open the embedded database, so a command asks the server that has it. They talk over the socket
// of the directory's lock, which only the directory's owner can reach: the server says READY, the command sends a line
// of JSON, and the server answers with one. Before that, it may ask for the command's files (remote-streams.ts).

import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { OperationDeps } from '../../core/operations/operation.js';
import { NO_STREAMS, type Streams } from '../../core/operations/streams.js';
import { connectToHolder } from '../../platform/database/directory-lock.js';
import { Refusal } from '../../platform/http/refusal.js';
import { describeError, type Logger } from '../../platform/log/logger.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import type { Routing } from '../routing.js';
import { type Command, type Question, readState, runCommand } from './command.js';
import { type Channel, type Message, remoteStreams, serveStreams } from './remote-streams.js';

const READY = 'ready';
const TIMEOUT_MS = 120_000;

/** A server that is starting or stopping is not `running`, and hangs up. */
export function answerCall(
  socket: Socket,
  running: { context: OperationDeps; routing: Routing } | undefined,
  log: Logger,
): void {
  if (!running) return void socket.destroy();
  const { context: deps, routing } = running;
  socket.write(`${READY}\n`);
  const nextLine = nextLineOf(socket);
  nextLine()
    .then(async (line) => {
      if (line === undefined) return undefined;
      const command: Command | Question = JSON.parse(line);
      if ('question' in command)
        return { result: command.question === 'routes' ? routing.listRoutes() : await readState(deps) };
      if (!Object.hasOwn(deps.operations, command.name))
        return { error: 'The running server is older than this command. Restart it.' };
      return { result: await runCommand(deps, command, remoteStreams(channelOf(socket, nextLine))) };
    })
    .catch((error) => {
      if (error instanceof Refusal) return { error: error.message, problems: error.options.problems };
      if (error instanceof SetupError) return { error: error.message };
      log.error(describeError(error), 'a command failed');
      return { error: 'The running server failed. Its log has the cause.' };
    })
    .then((answer) => socket.end(answer ? toLine(answer) : ''))
    .catch(() => socket.destroy());
}

/** Undefined if no server is ready to answer, in which case nothing was done. */
export async function callServer(
  dataDir: string,
  command: Command | Question,
  streams?: Partial<Streams>,
): Promise<{ result: unknown } | undefined> {
  const socket = await connectToHolder(dataDir);
  if (!socket) return undefined;
  try {
    const nextLine = nextLineOf(socket);
    if ((await nextLine()) !== READY) return undefined;
    socket.write(toLine(command));
    const answer = await serveStreams(channelOf(socket, nextLine), { ...NO_STREAMS, ...streams });
    if (!answer) throw new SetupError('The server stopped before it answered. Check whether the change was made.');
    if (answer.error) throw Object.assign(new SetupError(answer.error), { problems: answer.problems });
    return { result: answer.result };
  } finally {
    socket.destroy();
  }
}

function channelOf(socket: Socket, nextLine: () => Promise<string | undefined>): Channel {
  return {
    // A file can take any time to come, to be stored or to be taken. If either side ends, the socket closes.
    send: (message) => void socket.setTimeout(0).write(toLine(message)),
    async receive(): Promise<Message | undefined> {
      const line = await nextLine();
      return line ? JSON.parse(line) : undefined;
    },
  };
}

/** JSON leaves these two characters as they are, and readline ends a line at them. */
function toLine(message: object): string {
  return `${JSON.stringify(message).replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029')}\n`;
}

/** Each call gives the next line, or undefined once the connection is over. */
function nextLineOf(socket: Socket): () => Promise<string | undefined> {
  const reader = createInterface({ input: socket });
  socket.setTimeout(TIMEOUT_MS, () => socket.destroy()).on('close', () => reader.close());
  // A broken connection also closes, which is all that matters here.
  reader.on('error', () => {});
  const lines = reader[Symbol.asyncIterator]();
  return () =>
    lines.next().then(
      ({ value }) => value,
      () => undefined,
    );
}
