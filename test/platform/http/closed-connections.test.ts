import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { peekBody, readBody } from '../../../src/platform/http/body.js';
import { listen } from '../../../src/platform/http/listen.js';

async function open() {
  const listener = await listen('127.0.0.1', 0);
  onTestFinished(() => listener.close());
  const dial = () => connect(listener.port, '127.0.0.1').on('error', () => {});
  return { listener, dial };
}

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

test('a form that was peeked at can be read after its connection has closed, as at a double click', async () => {
  const { listener, dial } = await open();
  const socket = dial();
  socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\na=1');
  const ctx = await new Promise((resolve) => listener.serve((req, res) => resolve({ req, res })));
  await peekBody(ctx);
  socket.destroy();
  await once(ctx.res, 'close');
  expect(await readBody(ctx)).toEqual({ text: 'a=1' });
});

test.each(['before', 'after'])('a request whose connection is cut %s the start does not run', async (when) => {
  const { listener, dial } = await open();
  const started = [];
  const serve = () => listener.serve((req, res) => res.end(String(started.push(req.url))));
  if (when === 'after') serve();
  const socket = dial().resume();
  socket.write(`${get('/first')}${get('/pipelined')}not HTTP\r\n\r\n`);
  await once(socket, 'close');
  if (when === 'before') serve();
  await (await fetch(`http://127.0.0.1:${listener.port}/later`)).text();
  expect(started).toEqual(['/later']);
});
