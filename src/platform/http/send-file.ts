import type { ReadStream } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import type { Context } from 'koa';
import send from 'send';
import { Refusal } from './refusal.js';

/**
 * Answers with a file: its type, length, validators and ranges are `send`'s. That writes to a stand-in for the
 * response, so that middleware before this can still set a header or a cookie on the way out.
 */
export async function sendFile(ctx: Context, path: string, given: Record<string, string>): Promise<void> {
  const headers = new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]));
  const response = Object.assign(new PassThrough(), {
    statusCode: 200,
    finished: false,
    getHeader: (name: string) => headers.get(name.toLowerCase()),
    setHeader: (name: string, value: unknown) => headers.set(name.toLowerCase(), String(value)),
    removeHeader: (name: string) => headers.delete(name.toLowerCase()),
  });
  const options = { root: resolve(dirname(path)), index: false, dotfiles: 'allow' } as const;
  const file = await new Promise<ReadStream | undefined>((done, fail) => {
    response.on('finish', () => done(undefined));
    send(ctx.req, encodeURIComponent(basename(path)), options)
      .on('stream', done)
      .on('error', (error) => fail(toFailure(error)))
      .pipe(response);
  });
  if (file) {
    file.on('error', (error) => response.destroy(error));
    response.on('close', () => file.destroy());
    ctx.body = response;
  }
  ctx.status = response.statusCode;
  ctx.set(Object.fromEntries(headers));
}

function toFailure(error: Error & { status?: number; headers?: Record<string, string> }): Error {
  const { status, headers } = error;
  if (status === 416) return new Refusal(416, 'invalid_request', 'The range is outside the file.', { headers });
  return status === 412 ? new Refusal(412, 'invalid_request', 'The file does not meet the precondition.') : error;
}
