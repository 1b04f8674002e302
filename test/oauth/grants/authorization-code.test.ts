import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { CALLBACK, FIRST_PARTY, REPORTS, SHOP, SPA } from '../../support/fixtures.js';
import { times, VERIFIER } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const server = await serve();
const agent = createAgent();
const newCode = (client = SHOP, params = {}) => server.code(client, params, { agent });
const expireCodes = () => server.sql(`update grantry.codes set payload = payload || '{"exp": 1}'`);

test('of 20 parallel redemptions one wins, and the replays revoke what it got', async () => {
  for (let round = 0; round < 5; round++) {
    const code = await newCode();
    const answers = await times(20, () => server.redeem(SHOP, code));
    const winners = answers.filter(({ status }) => status === 200);
    expect(winners).toHaveLength(1);
    expect(answers.filter(({ body }) => body.error === 'invalid_grant')).toHaveLength(19);
    expect(await server.introspect(SHOP, winners[0].body.access_token)).toEqual({ active: false });
  }
});

test('a replay revokes the tokens of that code alone, even after the code has expired', async () => {
  const code = await newCode();
  const { body } = await server.redeem(SHOP, code);
  const other = (await server.redeem(SHOP, await newCode())).body;
  await expireCodes();
  expect((await server.redeem(SHOP, code)).body.error).toBe('invalid_grant');
  expect((await server.refresh(SHOP, body.refresh_token)).body.error).toBe('invalid_grant');
  expect((await server.userinfo(body.access_token)).status).toBe(401);
  expect((await server.refresh(SHOP, other.refresh_token)).status).toBe(200);
});

test('a code lasts 60 seconds', async () => {
  const code = await newCode();
  const lifetimes = await server.sql(
    "select (payload->>'exp')::int - (payload->>'iat')::int as ttl from grantry.codes where payload->>'exp' <> '1'",
  );
  expect(lifetimes.at(-1).ttl).toBeOneOf([59, 60]);
  await expireCodes();
  expect((await server.redeem(SHOP, code)).body.error).toBe('invalid_grant');
});

test.each([
  ['another client', FIRST_PARTY, {}],
  ['another registered redirect URI', SHOP, { redirect_uri: `${CALLBACK}?tenant=7` }],
  ['no verifier', SHOP, { code_verifier: undefined }],
  ['a wrong verifier', SHOP, { code_verifier: `${VERIFIER}x` }],
])('a code is refused with %s, and stays good for its owner', async (_name, client, form) => {
  const code = await newCode();
  expect(await server.redeem(client, code, form)).toMatchObject({ status: 400, body: { error: 'invalid_grant' } });
  expect((await server.redeem(SHOP, code)).status).toBe(200);
});

const withoutPkce = { code_challenge: undefined, code_challenge_method: undefined };

test('a confidential client may leave PKCE out, but then cannot send a verifier', async () => {
  const code = await newCode(SHOP, withoutPkce);
  expect((await server.redeem(SHOP, code)).status).toBe(400);
  expect((await server.redeem(SHOP, code, { code_verifier: undefined })).status).toBe(200);
});

test('a public client must use PKCE, and nobody may use plain', async () => {
  expect((await agent.send(server.authorizeUrl(SPA, withoutPkce))).answer.error).toBe('invalid_request');
  const plain = server.authorizeUrl(SHOP, { code_challenge: VERIFIER, code_challenge_method: 'plain' });
  expect((await agent.send(plain)).answer.error).toBe('invalid_request');
});

test('PKCE can be required of all clients, with exceptions', async () => {
  const strict = await serve({
    requirePkce: true,
    resources: [],
    clients: [SHOP, { ...FIRST_PARTY, requirePkce: false }],
  });
  expect((await agent.send(strict.authorizeUrl(SHOP, withoutPkce))).answer.error).toBe('invalid_request');
  expect(await strict.code(FIRST_PARTY, withoutPkce)).toHaveLength(43);
});

test('a redemption that names the wrong resource does not use the code up', async () => {
  const code = await newCode();
  expect((await server.redeem(SHOP, code, { resource: REPORTS })).body.error).toBe('invalid_target');
  expect((await server.redeem(SHOP, code)).status).toBe(200);
});
