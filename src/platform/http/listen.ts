import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { errorCode, SetupError } from '../settings/setup-error.js';
import { checkInterval, DEFAULT_TIMEOUTS, MAX_REQUEST_MS, refuseSlowClients } from './slow-clients.js';

// How long requests get to finish at shutdown. Docker kills a process after ten seconds.
const DRAIN_MS = 8000;

interface Listener {
  port: number;
  /** Requests that arrive before this is called wait for it. */
  serve(handler: RequestListener): void;
  /** Takes no new requests, and waits for those in flight. */
  close(): Promise<void>;
}

/** A request whose socket is gone or reset is not started, since it has no address for the throttles to count. */
const isConnected = ({ req }: ServerResponse): boolean =>
  !req.socket.destroyed && req.socket.remoteAddress !== undefined;

export async function listen(host: string, port: number, timeouts = DEFAULT_TIMEOUTS): Promise<Listener> {
  let handler: RequestListener | undefined;
  // A Set would link each of its past tables to the next, and so keep finished requests until a full garbage collection.
  let waiting: ServerResponse[] = [];
  /** The open sockets, each with its latest response. */
  const sockets = new Map<Socket, ServerResponse | undefined>();

  // The requests of one turn of the event loop start together, once all have been read. They then take each step side by
  // side while its code is in the processor's cache, which saves a busy server a quarter of its time.
  function startWaiting(): void {
    for (const response of waiting.splice(0).filter(isConnected)) handler?.(response.req, response);
  }

  const serverOptions = {
    // This is longer than the 60 seconds for which proxies keep a connection, so that the proxy closes it first.
    keepAliveTimeout: 65_000,
    headersTimeout: timeouts.waitMs,
    requestTimeout: MAX_REQUEST_MS,
    connectionsCheckingInterval: checkInterval(timeouts),
  };
  const server = createServer(serverOptions, (request, response) => {
    sockets.set(request.socket, response);
    if (!server.listening) response.shouldKeepAlive = false;
    if (waiting.push(response) === 1 && handler) setImmediate(startWaiting);
  });
  // Node silently drops headers past this count, which could lose a proxy's X-Forwarded-For. The size limit remains.
  server.maxHeadersCount = 0;
  refuseSlowClients(server, timeouts, () => handler !== undefined);
  server.on('connection', (socket) => {
    sockets.set(socket, undefined);
    socket.on('close', () => {
      sockets.delete(socket);
      if (!handler) waiting = waiting.filter(isConnected);
    });
  });
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw cannotListen(host, port, error);
  });

  return {
    port: (server.address() as AddressInfo).port,
    serve(given): void {
      handler = given;
      startWaiting();
    },
    async close(): Promise<void> {
      const closed = once(server.close(), 'close');
      for (const [socket, response] of sockets) {
        if (response) response.shouldKeepAlive = false;
        // Browsers open connections ahead of need, and Node would wait for them.
        if (socket.bytesRead === 0) socket.destroy();
      }
      const deadline = setTimeout(() => server.closeAllConnections(), handler ? DRAIN_MS : 0);
      await closed;
      clearTimeout(deadline);
    },
  };
}

function cannotListen(host: string, port: number, error: unknown): SetupError {
  switch (errorCode(error)) {
    case 'EADDRINUSE':
      return new SetupError(
        `Port ${port} is already in use on ${host}. Stop what is using it, or set PORT to another.`,
      );
    case 'EACCES':
      return new SetupError(`This user may not listen on port ${port}. Set PORT to one above 1023.`);
    default:
      return new SetupError(
        `Cannot listen on ${host} (${errorCode(error)}). Set GRANTRY_HOST to an address of this machine.`,
      );
  }
}
