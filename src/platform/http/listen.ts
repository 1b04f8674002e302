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

export async function listen(host: string, port: number, timeouts = DEFAULT_TIMEOUTS): Promise<Listener> {
  let handler: RequestListener | undefined;
  const early = new Set<ServerResponse>();
  /** The open sockets, each with its latest response. */
  const sockets = new Map<Socket, ServerResponse | undefined>();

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
    if (handler) handler(request, response);
    else early.add(response.on('close', () => early.delete(response)));
  });
  // Node silently drops headers past this count, which could lose a proxy's X-Forwarded-For. The size limit remains.
  server.maxHeadersCount = 0;
  refuseSlowClients(server, timeouts, () => handler !== undefined);
  server.on('connection', (socket) =>
    sockets.set(
      socket.on('close', () => sockets.delete(socket)),
      undefined,
    ),
  );
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw cannotListen(host, port, error);
  });

  return {
    port: (server.address() as AddressInfo).port,
    serve(given): void {
      handler = given;
      for (const response of early) given(response.req, response);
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
