// Ends a statement that nobody waits for any more. Closing its connection is not enough: PostgreSQL notices that only
// when it has an answer to send, so a statement that waits for a lock would keep its backend and commit later.
// `statement_timeout` is no help either: it is session state, and does not cover the wait for a synchronous standby.
//
// pg has no working call for a CancelRequest, so this is the one file that reaches into its connections.
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Pool, PoolClient } from './database.js';

/** How long a cancelled statement gets to report its end. */
const SETTLE_MS = 200;
const REPEAT_MS = 1000;
/** A host that takes no CancelRequest in this time is taken to be gone. */
const SILENCE_MS = 5000;
/** How long a connection is kept for a statement that survives every CancelRequest, as when it waits for a disk. */
const MAX_HOLD_MS = 30_000;
/** PgBouncer 1.18 crashes if the sender hangs up on a CancelRequest that is under way, so it gets this long to finish. */
const LINGER_MS = 600_000;

interface Connection extends pg.Connection {
  readonly stream: Socket;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

/** What pg's JavaScript client has beyond its types. Its native client lacks `connection`. */
interface DriverClient extends Omit<pg.Client, 'connection'> {
  connection?: Connection;
  processID: number;
  secretKey: number;
  sslNegotiation?: string;
}

interface Cancellation {
  /** The statement has ended, or has been taken out of a pooler's queue. */
  stopped: Promise<void>;
  /** The server has closed the connection, or has been given up on. Until then it counts towards the pool's size. */
  closed: Promise<void>;
}

/** The connection must not be used again, since a CancelRequest that arrives late would hit its next statement. */
export function cancelStatement(pool: Pool, poolClient: PoolClient, giveUp: AbortSignal): Cancellation {
  const client = poolClient as unknown as DriverClient;
  const socket = client.connection?.stream;
  if (!socket) return { stopped: Promise.resolve(), closed: Promise.resolve() };

  const address = socket.remoteAddress;
  const deadline = performance.now() + MAX_HOLD_MS;
  const disconnected = new Promise((resolve) => (socket.destroyed ? resolve(true) : socket.once('close', resolve)));
  const drained = new Promise((resolve) => client.once('drain', () => resolve(true)));
  let isAcknowledged = true;

  async function cancel(): Promise<void> {
    isAcknowledged = await sendCancelRequest(pool, client, address, giveUp).catch(() => false);
  }

  async function stop(): Promise<void> {
    await cancel();
    const hasEnded = await Promise.race([drained, disconnected.then(() => true), sleep(SETTLE_MS, false)]);
    if (isAcknowledged && !hasEnded) await cancel();
    // PgBouncer ignores a CancelRequest for a statement in its queue, but drops the statement if its client has hung
    // up. That comes last, because it also makes PgBouncer forget whose statement is running.
    socket?.end();
  }

  async function waitForClose(): Promise<void> {
    while (isAcknowledged && performance.now() < deadline) {
      await Promise.race([disconnected, sleep(REPEAT_MS, undefined, { ref: false })]);
      if (socket?.destroyed) return;
      await cancel();
    }
    socket?.destroy();
  }

  const stopped = stop();
  return { stopped, closed: stopped.then(waitForClose) };
}

/** Resolves to true once the server has received the request, which it signals only by closing the connection. */
async function sendCancelRequest(
  pool: Pool,
  client: DriverClient,
  address: string | undefined,
  giveUp: AbortSignal,
): Promise<boolean> {
  if (giveUp.aborted) return false;
  const { host, port, ssl, sslNegotiation, processID, secretKey } = client;
  // An app's pool may make its own sockets, as cloud connectors do.
  const stream = (pool as Partial<pg.Pool>).options?.stream ?? (address && socketTo(address));
  const connection = new pg.Connection({ stream, ssl, sslNegotiation } as pg.ConnectionConfig) as Connection;

  return new Promise((resolve) => {
    let isSent = false;
    function send(): void {
      connection.cancel(processID, secretKey);
      isSent = true;
    }
    function finish(isAcknowledged: boolean): void {
      clearTimeout(timer);
      giveUp.removeEventListener('abort', fail);
      const socket = connection.stream;
      if (isSent && !isAcknowledged) socket.unref().setTimeout(LINGER_MS, () => socket.destroy());
      else socket.destroy();
      resolve(isAcknowledged);
    }
    const fail = (): void => finish(false);
    const timer = setTimeout(fail, SILENCE_MS);
    giveUp.addEventListener('abort', fail);

    connection.on('error', () => finish(isSent)).on('end', () => finish(isSent));
    connection.on(ssl ? 'sslconnect' : 'connect', send);
    if (ssl && sslNegotiation !== 'direct') connection.on('connect', () => connection.requestSsl());
    if (host.startsWith('/')) connection.connect(`${host}/.s.PGSQL.${port}`);
    else connection.connect(port, host);
  });
}

/** Connects by address, because a host name can stand for several servers and only this one runs the statement. */
function socketTo(address: string): Socket {
  const socket = new Socket();
  const connect = socket.connect.bind(socket);
  return Object.assign(socket, { connect: (port: number) => connect(port, address) });
}
