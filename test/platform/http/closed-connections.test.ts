import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../../src/platform/http/listen.js';

async function open() {
  const listener = await listen('127.0.0.1', 0);
  onTestFinished(() => listener.close());
  const dial = () => connect(listener.port, '127.0.0.1').on('error', () => {});
  return { listener, dial };
}

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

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

test('a request whose connection is reset as it is read does not run, since its address is gone', async () => {
  const { listener, dial } = await open();
  const started = [];
  listener.serve((req, res) => res.end(String(started.push(req.url))));
  const socket = dial();
  const reset = ({ request }) => request.url === '/reset' && socket.resetAndDestroy();
  subscribe('http.server.request.start', reset);
  onTestFinished(() => unsubscribe('http.server.request.start', reset));
  socket.write(get('/reset'));
  await once(socket, 'close');
  await (await fetch(`http://127.0.0.1:${listener.port}/later`)).text();
  expect(started).toEqual(['/later']);
});
