// Requests that no route can answer, because they are not HTTP, have too long a head, or never arrive in full.
import { type IncomingMessage, maxHeaderSize, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { errorCode } from '../settings/setup-error.js';

export interface Timeouts {
  /** For the request line and the headers, and then once more for the body. */
  waitMs: number;
  /** So many bytes of a body earn it another second. That lets an import take long, and no trickle. */
  bytesPerSecond: number;
}

export const PATIENCE: Timeouts = { waitMs: 20_000, bytesPerSecond: 1024 };

export const LONGEST_REQUEST_MS = 3_600_000;

type Complaint = [status: number, description: string];

const TOO_SLOW: Complaint = [408, 'The request took too long to arrive. Check the connection, and send it again.'];
const NOT_HTTP: Complaint = [400, 'The request is not valid HTTP/1.1. This port does not speak TLS or HTTP/2.'];
const COMPLAINTS: Record<string, Complaint> = {
  ERR_HTTP_REQUEST_TIMEOUT: TOO_SLOW,
  HPE_HEADER_OVERFLOW: [
    431,
    `The URL and the headers are larger than ${maxHeaderSize / 1024} KB. Shorten the URL, or delete this site's cookies.`,
  ],
};

export const checkInterval = ({ waitMs }: Timeouts): number => Math.ceil(waitMs / 20);

/** Node times the head. For a body it has only one limit, which would have to be as long as the longest import. */
export function refuseSlowClients(server: Server, patience: Timeouts, isServing: () => boolean): void {
  const latest = new Map<Socket, { response: ServerResponse; since: number; bytesBefore: number }>();

  function refuse(socket: Socket, [status, description]: Complaint): void {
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
      const earnedMs = (1000 * (socket.bytesRead - arrival.bytesBefore)) / patience.bytesPerSecond;
      if (now > arrival.since + patience.waitMs + earnedMs) refuse(socket, TOO_SLOW);
    }
  }

  const timer = setInterval(checkBodies, checkInterval(patience)).unref();
  server.on('close', () => clearInterval(timer));
  server.on('connection', (socket) => socket.on('close', () => latest.delete(socket)));
  server.on('clientError', (error, socket: Socket) => refuse(socket, COMPLAINTS[errorCode(error) ?? ''] ?? NOT_HTTP));
  server.prependListener('request', ({ socket }: IncomingMessage, response) => {
    latest.set(socket, { response, since: performance.now(), bytesBefore: socket.bytesRead });
  });
}
