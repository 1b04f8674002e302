// Two saves on two instances, which have both compared their form with the record before either may write.

import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { openConsole, screenUrl, shownValues } from '../../support/console.js';
import { CALLBACK } from '../../support/fixtures.js';
import { holdLock, untilBlocked } from '../../support/locks.js';
import { serve } from '../../support/server.js';

const first = await serve();
const second = await serve({ ...first.settings, issuer: first.issuer });
const agents = [];
for (const { port } of [first, second]) {
  const { cookies } = (await openConsole(first)).agent;
  agents.push(createAgent({ cookies, reach: (url) => url.replace(`:${first.port}/`, `:${port}/`) }));
}

async function saveAtOnce(changes) {
  const { client_id } = await first.perform('clients create', { redirect_uris: [CALLBACK] });
  const pages = await Promise.all(agents.map((each) => each.visit(screenUrl(first, 'clients update', { client_id }))));
  const release = await holdLock(first.settings.database, 'select from grantry.clients for update');
  const saves = agents.map((agent, index) => {
    const kept = shownValues(pages[index].html).filter(([name]) => !(name in changes[index]));
    return agent.visit(agent.formOf(pages[index]).action, { form: [...kept, ...Object.entries(changes[index])] });
  });
  await untilBlocked(first.settings.database, 2);
  await release();
  const statuses = (await Promise.all(saves)).map(({ status }) => status);
  return { statuses, client: await first.perform('clients show', { client_id }) };
}

test('of two changes to one field, one is saved and the other is shown as a conflict', async () => {
  const changes = [{ client_name: 'A' }, { client_name: 'B' }];
  const { statuses, client } = await saveAtOnce(changes);
  expect(statuses.toSorted()).toEqual([200, 409]);
  expect(client).toMatchObject(changes[statuses.indexOf(200)]);
});

test('changes to two fields are both saved', async () => {
  const { statuses, client } = await saveAtOnce([{ client_name: 'A' }, { trusted: 'true' }]);
  expect(statuses).toEqual([200, 200]);
  expect(client).toMatchObject({ client_name: 'A', trusted: true });
});
