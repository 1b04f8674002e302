// PGlite has no lock, and two processes on one directory lose committed rows. Each process listens on a socket of its
// own in the directory, then calls the others. The kernel closes the socket of a process that dies, so a crash leaves
// nothing that looks alive, and no process id is mistaken for another's.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, readdir, realpath, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { unwritable } from '../config/data-dir.js';
import { errorCode, SetupError } from '../config/setup-error.js';
import { digest } from '../crypto/digest.js';

type Release = () => Promise<void>;

const ATTEMPTS = 5;
// A socket's whole path may have about 100 bytes.
const LONGEST_FOLDER = 80;

export async function lockDirectory(dataDir: string): Promise<Release> {
  // Two processes that start together can both step back, so each tries again after a random pause.
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const release = await (process.platform === 'win32' ? tryPipe : trySocket)(dataDir).catch((error) => {
      throw unwritable(dataDir, error);
    });
    if (release) return release;
    await sleep(randomInt(20, 200));
  }
  throw new SetupError(
    `Another Grantry is using the embedded database in ${dataDir}. Stop it, or set GRANTRY_DATA_DIR to another folder.`,
  );
}

async function trySocket(dataDir: string): Promise<Release | undefined> {
  const folder = join(await realpath(dataDir), 'lock');
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const own = randomBytes(6).toString('hex');
  return withShortPath(folder, async (short) => {
    const server = await listen(join(short, own));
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
async function tryPipe(dataDir: string): Promise<Release | undefined> {
  try {
    const server = await listen(`\\\\.\\pipe\\grantry-${digest(await realpath(dataDir))}`);
    return async () => void server.close();
  } catch (error) {
    if (errorCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

async function withShortPath<Result>(folder: string, work: (path: string) => Promise<Result>): Promise<Result> {
  if (Buffer.byteLength(folder) <= LONGEST_FOLDER) return work(folder);
  const scratch = await mkdtemp(join(tmpdir(), 'grantry-'));
  try {
    await symlink(folder, join(scratch, 'l'));
    return await work(join(scratch, 'l'));
  } finally {
    await rm(scratch, { recursive: true });
  }
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(path).unref(), 'listening');
  return server;
}

async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(errorCode(error) ?? '');
  } finally {
    socket.destroy();
  }
}
