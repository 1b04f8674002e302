// PGlite has no lock, and two processes on one directory lose committed rows. Each process listens on a socket of its
// own in the directory, then calls the others. The kernel closes the socket of a process that dies, so a crash leaves
// nothing that looks alive, and no process id is mistaken for another's.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chmod, mkdir, mkdtemp, readdir, realpath, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { digest } from '../crypto/digest.js';
import { unwritable } from '../settings/data-dir.js';
import { errorCode, SetupError } from '../settings/setup-error.js';

type Release = () => Promise<void>;
type OnConnection = (socket: Socket) => void;

export class DirectoryInUse extends SetupError {}

const ATTEMPTS = 5;
// A socket's whole path may have about 100 bytes.
const MAX_FOLDER_BYTES = 80;

/** `onConnection` gets each connection that is made to the lock's socket. */
export async function lockDirectory(
  dataDir: string,
  onConnection: OnConnection = (socket) => socket.destroy(),
): Promise<Release> {
  // Two processes that start together can both step back, so each tries again after a random pause.
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const release = await (process.platform === 'win32' ? tryPipe : trySocket)(dataDir, onConnection).catch((error) => {
      throw unwritable(dataDir, error);
    });
    if (release) return release;
    await sleep(randomInt(20, 200));
  }
  throw new DirectoryInUse(
    `Another Grantry is using the embedded database in ${dataDir}. Stop it, or set GRANTRY_DATA_DIR to another folder.`,
  );
}

/** A connection to the process that holds the lock, if one does. */
export async function connectToHolder(dataDir: string): Promise<Socket | undefined> {
  const real = await realpath(dataDir).catch(() => undefined);
  if (!real) return undefined;
  if (process.platform === 'win32') return reach(pipeOf(real)).catch(() => undefined);
  const folder = join(real, 'lock');
  for (const name of await readdir(folder).catch(() => [])) {
    const socket = await withShortPath(folder, (short) => reach(join(short, name))).catch(() => undefined);
    if (socket) return socket;
  }
  return undefined;
}

async function trySocket(dataDir: string, onConnection: OnConnection): Promise<Release | undefined> {
  const folder = join(await realpath(dataDir), 'lock');
  await mkdir(folder, { recursive: true, mode: 0o700 });
  // Whoever reaches the socket can run any command, and a restore or a volume mount may have loosened the folder's
  // mode.
  await chmod(folder, 0o700);
  const own = randomBytes(6).toString('hex');
  return withShortPath(folder, async (short) => {
    const server = await listen(join(short, own), onConnection);
    const release = async (): Promise<void> => {
      await rm(join(folder, own), { force: true });
      server.close();
    };
    const others = (await readdir(folder)).filter((name) => name !== own);
    const alive = await Promise.all(others.map((name) => answers(join(short, name))));
    if (alive.includes(true)) return void (await release());
    await Promise.all(others.map((name) => rm(join(folder, name), { force: true })));
    return release;
  });
}

/** Windows has no socket files, but refuses a second pipe of the same name. */
async function tryPipe(dataDir: string, onConnection: OnConnection): Promise<Release | undefined> {
  try {
    const server = await listen(pipeOf(await realpath(dataDir)), onConnection);
    return async () => void server.close();
  } catch (error) {
    if (errorCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

function pipeOf(realDataDir: string): string {
  return `\\\\.\\pipe\\grantry-${digest(realDataDir)}`;
}

async function withShortPath<Result>(folder: string, work: (path: string) => Promise<Result>): Promise<Result> {
  if (Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return work(folder);
  const scratch = await mkdtemp(join(tmpdir(), 'grantry-'));
  try {
    await symlink(folder, join(scratch, 'l'));
    return await work(join(scratch, 'l'));
  } finally {
    await rm(scratch, { recursive: true });
  }
}

async function listen(path: string, onConnection: OnConnection): Promise<Server> {
  const server = createServer((socket) => onConnection(socket.on('error', () => socket.destroy()).unref()));
  await once(server.listen(path).unref(), 'listening');
  return server;
}

async function reach(path: string): Promise<Socket> {
  const socket: Socket = connect(path).on('error', () => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

function answers(path: string): Promise<boolean> {
  return reach(path).then(
    (socket) => Boolean(socket.destroy()),
    (error) => !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(errorCode(error) ?? ''),
  );
}
