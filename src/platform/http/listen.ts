import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { errorCode, SetupError } from '../settings/setup-error.js';
import { checkInterval, LONGEST_REQUEST_MS, PATIENCE, refuseSlowClients } from './slow-clients.js';

// Below the ten seconds after which Docker kills a process.
const DRAIN_MS = 8000;

interface Listener {
  port: number;
  /** Requests that arrive before this is called wait for it. */
  serve(handler: RequestListener): void;
  /** Takes no new requests, and waits for those in flight. */
  close(): Promise<void>;
}

export async function listen(host: string, port: number, patience = PATIENCE): Promise<Listener> {
  let handler: RequestListener | undefined;
  const early = new Set<ServerResponse>();
  /** Each with its latest response. */
  const sockets = new Map<Socket, ServerResponse | undefined>();

  const timeouts = {
    // Longer than the 60 seconds for which proxies keep a connection, so that they are the ones to close it.
    keepAliveTimeout: 65_000,
    headersTimeout: patience.waitMs,
    requestTimeout: LONGEST_REQUEST_MS,
    connectionsCheckingInterval: checkInterval(patience),
  };
  const server = createServer(timeouts, (request, response) => {
    sockets.set(request.socket, response);
    if (!server.listening) response.shouldKeepAlive = false;
    if (handler) handler(request, response);
    else early.add(response.on('close', () => early.delete(response)));
  });
  // Node drops headers past its count in silence, and the last may be a proxy's X-Forwarded-For. Their size is limited.
  server.maxHeadersCount = 0;
  refuseSlowClients(server, patience, () => handler !== undefined);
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
    port: Object(server.address()).port,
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
