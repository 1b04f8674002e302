import Koa from 'koa';
import { expect, test, vi } from 'vitest';
import { SHOP } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

// The library keeps a pattern for each name that it is asked for, and each browser has a cookie with a name of its own.
test('another browser that signs in makes the cookie library learn no further name', async () => {
  const server = await embed((app, oauth) => app.use(oauth.routes()));
  const get = vi.spyOn(Object.getPrototypeOf(new Koa().createContext({ headers: {}, socket: {} }, {}).cookies), 'get');
  async function namesAfterFlow() {
    await server.code(SHOP);
    return new Set(get.mock.calls.map(([name]) => name));
  }
  const first = await namesAfterFlow();
  expect(first.size).toBeGreaterThan(0);
  expect(await namesAfterFlow()).toEqual(first);
});
