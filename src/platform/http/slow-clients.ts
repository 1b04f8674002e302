// Refuses requests that never reach a route, because they are not HTTP, their headers are too large, or they stall.
import { type IncomingMessage, maxHeaderSize, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { errorCode } from '../settings/setup-error.js';

export interface Timeouts {
  /** The time allowed for the request line and the headers, and then once more for the body. */
  waitMs: number;
  /** A body gets one more second for this many bytes, so a large import has time but a trickle does not. */
  bytesPerSecond: number;
}

export const DEFAULT_TIMEOUTS: Timeouts = { waitMs: 20_000, bytesPerSecond: 1024 };

export const MAX_REQUEST_MS = 3_600_000;

type Rejection = [status: number, description: string];

const TOO_SLOW: Rejection = [408, 'The request took too long to arrive. Check the connection, and send it again.'];
const NOT_HTTP: Rejection = [400, 'The request is not valid HTTP/1.1. This port does not speak TLS or HTTP/2.'];
const REJECTIONS: Record<string, Rejection> = {
  ERR_HTTP_REQUEST_TIMEOUT: TOO_SLOW,
  HPE_HEADER_OVERFLOW: [
    431,
    `The URL and the headers are larger than ${maxHeaderSize / 1024} KB. Shorten the URL, or delete this site's cookies.`,
  ],
};

export const checkInterval = ({ waitMs }: Timeouts): number => Math.ceil(waitMs / 20);

/** Node times the headers. Its one limit for a body would have to fit the longest import, so bodies are timed here. */
export function refuseSlowClients(server: Server, timeouts: Timeouts, isServing: () => boolean): void {
  const latest = new Map<Socket, { response: ServerResponse; since: number; bytesBefore: number }>();

  function refuse(socket: Socket, [status, description]: Rejection): void {
    const { response } = latest.get(socket) ?? {};
    const isAnswered = response?.headersSent && !(response.writableFinished && response.req.complete);
    const body = JSON.stringify({ error: 'invalid_request', error_description: description });
    const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json`;
    if (socket.writable && !isAnswered) socket.write(`${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    socket.destroy();
  }

  function checkBodies(): void {
    const now = performance.now();
    for (const [socket, arrival] of latest) {
      const { req } = arrival.response;
      if (req.complete || socket.destroyed) continue;
      // Nobody reads a body while the server starts.
      if (!isServing()) arrival.since = now;
      const earnedMs = (1000 * (socket.bytesRead - arrival.bytesBefore)) / timeouts.bytesPerSecond;
      if (now > arrival.since + timeouts.waitMs + earnedMs) refuse(socket, TOO_SLOW);
    }
  }

  const timer = setInterval(checkBodies, checkInterval(timeouts)).unref();
  server.on('close', () => clearInterval(timer));
  server.on('connection', (socket) => socket.on('close', () => latest.delete(socket)));
  server.on('clientError', (error, socket: Socket) => refuse(socket, REJECTIONS[errorCode(error) ?? ''] ?? NOT_HTTP));
  server.prependListener('request', ({ socket }: IncomingMessage, response) => {
    latest.set(socket, { response, since: performance.now(), bytesBefore: socket.bytesRead });
  });
}
