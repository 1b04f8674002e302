import { expect, test } from 'vitest';
import { atAccount, newUser } from '../../support/account.js';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { connectionTo } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { SECRET, SHOP } from '../../support/fixtures.js';
import { NEW_PASSWORD } from '../../support/mail.js';
import { protocolOf } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

test("a password change that times out on another session's grant changes nothing, and its retry does it all", async () => {
  const server = await serve();
  const user = await newUser(server);
  const [here, there] = [await atAccount(server, user), await atAccount(server, user)];
  const { refresh_token } = await there.tokens(SHOP);
  const change = () => here.post('/password', { current: user.password, password: NEW_PASSWORD });

  const holder = await connectionTo(server.settings.database);
  await holder.query('begin; select from grantry.grants for update');
  expect((await change()).status).toBe(503);
  await holder.query('rollback');

  await expect.poll(() => there.isSignedIn()).toBe(true);
  expect((await change()).text).toContain('Your password is saved');
  expect(await there.isSignedIn()).toBe(false);
  expect((await server.refresh(SHOP, refresh_token)).body.error).toBe('invalid_grant');
});

test('a server that is killed as it answers a password change has logged it', async () => {
  const storage = await emptyDatabase();
  const setUp = await serve(storage);
  const user = await newUser(setUp);
  await setUp.stop();

  const started = grantry(['serve'], { env: { ...variablesOf(storage), GRANTRY_SECRET: SECRET } });
  const me = await atAccount(protocolOf(await issuerOf(started)), user);
  expect((await me.post('/password', { current: user.password, password: NEW_PASSWORD })).status).toBe(200);
  started.child.kill('SIGKILL');
  await started.exited;

  const sql = "select subject from grantry.audit_log where details ->> 'change' = 'password_changed'";
  expect(await queryPostgres(storage.database, sql)).toEqual([{ subject: user.id }]);
});
