import { expect, test } from 'vitest';
import { INTROSPECTOR, MEMBER, OWNER, SHOP, WORKER } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const server = await serve();

test('tokens that are asked about together each get their own status', async () => {
  const own = async () => (await server.clientCredentials(WORKER)).body.access_token;
  const of = async (user) => (await server.tokens(SHOP, {}, { user })).access_token;
  const tokens = [await of(OWNER), await own(), await of(MEMBER), await own(), await of(MEMBER)];
  await server.revoke(WORKER, tokens[1]);
  await server.revoke(SHOP, tokens[2]);
  const expected = [OWNER.id, undefined, undefined, WORKER.client_id, MEMBER.id];
  const subjects = await times(300, async (index) => (await server.introspect(INTROSPECTOR, tokens[index % 5])).sub);
  expect(subjects).toEqual(subjects.map((_, index) => expected[index % 5]));
});

test("refreshes that arrive together, among unknown tokens, each get their own user's", async () => {
  const users = [OWNER, undefined, MEMBER, undefined, MEMBER, OWNER];
  const tokens = [];
  for (const user of users)
    tokens.push(user ? (await server.tokens(SHOP, {}, { user })).refresh_token : 'A'.repeat(43));
  const answers = await Promise.all(tokens.map((token) => server.refresh(SHOP, token)));
  const subjectOf = async ({ body }) => body.access_token && (await server.userinfo(body.access_token)).body.sub;
  expect(await Promise.all(answers.map(subjectOf))).toEqual(users.map((user) => user?.id));
});
