// What a change to some clients costs the other instances.
import { expect, test, vi } from 'vitest';
import { changedClients } from '../../../src/core/clients/changed.js';
import { CALLBACK } from '../../support/fixtures.js';
import { afterwards } from '../../support/lifetime.js';
import { serve } from '../../support/server.js';

const here = await serve({ registration: { enabled: true, scopes: ['openid'] } });
const there = await serve({ ...here.settings, port: 0 });

const version = async () => (await here.sql('select clients::int from grantry.changes'))[0].clients;
const create = (client_name) => here.perform('clients create', { client_name, grant_types: [] });
/** An operation first catches up with the changes, and then shows the client from its instance's cache. */
const nameThere = async ({ client_id }) => (await there.perform('clients show', { client_id })).client_name;

/** No instance hears of this, so the new name shows whether one has read the client again. */
const renameUnnoticed = ({ client_id }, name) =>
  here.sql(`do $$ begin
    set local session_replication_role = replica;
    update grantry.clients set metadata = metadata || '{"client_name": "${name}"}' where id = '${client_id}'; end $$`);

test('an import of many clients with secrets is one change', async () => {
  const secrets = [{ digest: 'a'.repeat(43) }];
  const lines = Array.from({ length: 300 }, (_, n) => JSON.stringify({ client_id: `c${n}`, grant_types: [], secrets }));
  const before = await version();
  const read = async function* () {
    yield Buffer.from(lines.join('\n'));
  };
  expect(await here.perform('clients import', {}, { read })).toMatchObject({ imported: 300 });
  expect(await version()).toBe(before + 1);
});

test('a registration with a secret is no change, since no instance keeps an unused client', async () => {
  const before = await version();
  const { body } = await here.request('/oauth2/register', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ redirect_uris: [CALLBACK] }),
  });
  expect(body.client_secret).toBeTruthy();
  expect(await version()).toBe(before);
});

test('an instance drops only the client that has changed, and all after a change that names none', async () => {
  const [edited, bystander] = [await create('Old'), await create('Cached')];
  expect([await nameThere(edited), await nameThere(bystander)]).toEqual(['Old', 'Cached']);
  await renameUnnoticed(bystander, 'Read again');
  await here.perform('clients update', { client_id: edited.client_id, client_name: 'New' });
  expect([await nameThere(edited), await nameThere(bystander)]).toEqual(['New', 'Cached']);

  await here.sql('update grantry.changes set clients = clients + 1');
  expect(await nameThere(bystander)).toBe('Read again');
});

test('an instance keeps no more than 500 ids that are unknown', async () => {
  const { client_id } = await create('Renamed');
  const outcomeOf = (id) => nameThere({ client_id: id }).catch(({ code }) => code);
  // An unknown id would otherwise be read again after a second.
  vi.useFakeTimers({ toFake: ['performance'] });
  afterwards(() => vi.useRealTimers());
  expect(await outcomeOf('first')).toBe('not_found');
  await here.sql(`do $$ begin
    set local session_replication_role = replica;
    update grantry.clients set id = 'first' where id = '${client_id}'; end $$`);

  for (let count = 1; count < 500; count++) await outcomeOf(`made-up-${count}`);
  expect(await outcomeOf('first')).toBe('not_found');
  await outcomeOf('one-more');
  expect(await outcomeOf('first')).toBe('Renamed');
});

test('every kind of change names its client, and a reader that has missed some is told so', async () => {
  const readChanged = changedClients({ query: here.sql }, 2);
  expect(await readChanged()).toBeUndefined();
  const { client_id } = await create('Changing');
  expect(await readChanged()).toEqual([client_id]);
  expect(await readChanged()).toEqual([]);
  for (const sql of [
    'update grantry.client_secrets set valid_until = now() where client_id = $1',
    'delete from grantry.client_secrets where client_id = $1',
    'delete from grantry.clients where id = $1',
  ]) {
    await here.sql(sql, [client_id]);
    expect(await readChanged()).toEqual([client_id]);
  }
  for (const name of 'abc') await create(name);
  expect(await readChanged()).toBeUndefined();

  await here.sql('update grantry.changes set clients = clients + 1000');
  await create('Much later');
  expect(await readChanged()).toBeUndefined();
  expect(await here.sql('select from grantry.changed_clients')).toHaveLength(1);
});
