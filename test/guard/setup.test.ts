import { expect, test } from 'vitest';
import { apiKey, authenticate, basic, bearer, createGuard } from '../../src/guard/index.js';
import { guardedBy } from '../support/api.js';
import { API } from '../support/fixtures.js';
import { listen } from '../support/server.js';

const api = { issuer: 'https://id.example', audience: API, client: { id: 'api', secret: 'secret' } };
const source = { checkPassword: () => undefined };

test.each([
  [() => authenticate([bearer(api)], { paths: '/api' }), /authenticate\(\) has no option paths. Did you mean path/],
  [() => authenticate([bearer(api)], { scopes: ['read'] }), /requireScope/],
  [() => authenticate([bearer(api)], '/api'), /as an object/],
  [() => createGuard([bearer(api)], { onError() {} }), /no option onError/],
  [() => bearer({ ...api, introspection: true }), /bearer\(\) has no option introspection/],
  [() => apiKey({ ...api, headers: 'Key' }), /Did you mean header/],
  [() => basic(source, { scope: ['read'] }), /Did you mean scopes/],
])('unknown option %# is refused at once', (make, message) => {
  expect(make).toThrow(message);
});

test.each([bearer, apiKey])('%o takes an http:// issuer only on loopback, or when told to', (adapter) => {
  for (const host of ['localhost:7070', '127.0.0.1', '[::1]:7070']) {
    expect(() => adapter({ ...api, issuer: `http://${host}` })).not.toThrow();
  }
  for (const host of ['id.example', 'localhost.example', '127.0.0.1.example', 'localhost@id.example']) {
    expect(() => adapter({ ...api, issuer: `http://${host}` })).toThrow('allowHttp');
  }
  expect(() => adapter({ ...api, issuer: 'http://id.example', allowHttp: true })).not.toThrow();
  expect(() => adapter({ ...api, issuer: 'http://id.example', allowHttp: 'false' })).toThrow('true or false');
});

test("the endpoints in the issuer's discovery document are held to the same rule", async () => {
  const { server, origin: issuer } = await listen();
  server.on('request', (_req, res) => res.end(JSON.stringify({ issuer, introspection_endpoint: 'data:,{}' })));
  const { outcome, errors } = await guardedBy(bearer({ ...api, issuer, introspect: true }));
  expect(await outcome('opaque')).toBe('503 issuer_unavailable');
  expect(String(errors[0].cause ?? errors[0])).toContain('introspection_endpoint must be a URL that starts with https');
});
