// RFC 9470, from the API's challenge to the client's second try.
import { expect, onTestFinished, test, vi } from 'vitest';
import { apiKey, authenticate, bearer, createGuard, requireStepUp } from '../../src/guard/index.js';
import { createAgent } from '../support/agent.js';
import { apiBehind, apiOf, serviceToken } from '../support/api.js';
import { newUser, seedOn, totpCode } from '../support/factors.js';
import { FIRST_PARTY, OWNER, WORKER } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const server = await serve();
const paramsOf = (challenge) =>
  Object.fromEntries([...challenge.matchAll(/(\w+)="([^"]*)"/g)].map((match) => match.slice(1)));

const GUARDS = {
  Koa: async (demands, options) => {
    const api = await apiBehind(authenticate([bearer(apiOf(server, options))]), requireStepUp(demands));
    return async (token) => {
      const { status, headers } = await api.call(token);
      return { status, ...paramsOf(headers.get('www-authenticate') ?? '') };
    };
  },
  'Koa with introspection': (demands) => GUARDS.Koa(demands, { introspect: true }),
  'the plain guard': (demands) => {
    const guard = createGuard([bearer(apiOf(server))]);
    return async (token) => {
      const { response } = await guard(
        new Request('https://api.example/', { headers: { authorization: `Bearer ${token}` } }),
        demands,
      );
      return {
        status: response?.status ?? 200,
        ...paramsOf(new Headers(response?.headers).get('www-authenticate') ?? ''),
      };
    };
  },
};

test.each(Object.keys(GUARDS))('%s asks for a second factor, and takes the token that follows', async (name) => {
  const [call, user, agent] = [await GUARDS[name]({ acr: ['mfa'] }), await newUser(server), createAgent()];
  const { acr_values, ...refusal } = await call((await server.tokens(FIRST_PARTY, {}, { user, agent })).access_token);
  expect(refusal).toMatchObject({ status: 401, error: 'insufficient_user_authentication' });

  const setup = await agent.visit(server.authorizeUrl(FIRST_PARTY, { acr_values }));
  const form = await agent.visit(setup.links.find((link) => link.includes('/setup/app')));
  const { answer } = await agent.visit((await agent.submit(form, { code: totpCode(seedOn(form)) })).links[0]);
  expect(await call((await server.redeem(FIRST_PARTY, answer.code)).body.access_token)).toEqual({ status: 200 });
});

test.each(Object.keys(GUARDS))('%s asks for a newer sign-in, which a refresh is not', async (name) => {
  const [call, agent] = [await GUARDS[name]({ maxAge: 60 }), createAgent()];
  const tokens = await server.tokens(FIRST_PARTY, {}, { agent });
  vi.setSystemTime(Date.now() + 120_000);
  onTestFinished(() => vi.useRealTimers());
  const { status, max_age } = await call((await server.refresh(FIRST_PARTY, tokens.refresh_token)).body.access_token);
  expect([status, max_age]).toEqual([401, '60']);
  for (const scope of ['openid invoices:read', 'invoices:read']) {
    expect(await call((await server.tokens(FIRST_PARTY, { max_age, scope }, { agent })).access_token)).toEqual({
      status: 200,
    });
    vi.setSystemTime(Date.now() + 120_000);
  }
});

test.each([{ acr: ['sfa', 'mfa'] }, { maxAge: 3600 }])(
  'a caller without a sign-in does not meet %o',
  async (demands) => {
    const api = await apiBehind(
      authenticate([bearer(apiOf(server)), apiKey(apiOf(server))], { optional: true }),
      requireStepUp(demands),
    );
    const { key } = await server.perform('api-keys create', { user: OWNER.email, scopes: 'invoices:read' });
    expect(await api.outcome(await serviceToken(server, WORKER, { scope: 'invoices:read' }))).toBe(
      '401 step_up_needed',
    );
    expect(await api.outcome(undefined, { headers: { 'x-api-key': key } })).toBe('401 step_up_needed');
    expect(await api.outcome()).toBe('401 credentials_missing');
  },
);

test.each([
  undefined,
  {},
  { acr: 'mfa' },
  { acr: [] },
  { acr: undefined },
  { maxAge: '5m' },
  { maxAge: -1 },
  { max_age: 5 },
])('requireStepUp(%o) is refused at once', (demands) =>
  expect(() => requireStepUp(demands)).toThrow(/requireStepUp\(\)|requirement/),
);
