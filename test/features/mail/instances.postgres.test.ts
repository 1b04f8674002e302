import { expect, test } from 'vitest';
import { createLogger } from '../../../src/platform/log/logger.js';
import { runCommand } from '../../../src/server/commands/command.js';
import { BUILT_IN_MODULES } from '../../../src/server/features.js';
import { parseSettings } from '../../../src/server/settings.js';
import { openStores } from '../../../src/server/stores.js';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { emptyDatabase } from '../../support/database.js';
import { OWNER, SETTINGS } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { askForLink, startSmtp, untilSent } from '../../support/mail.js';
import { protocolOf, times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

test('a command only queues, and two instances then send each mail once', async () => {
  const smtp = await startSmtp();
  const given = { ...(await emptyDatabase()), mail: { url: smtp.url } };
  const settings = parseSettings({ ...SETTINGS, ...given });
  const stores = await openStores({ settings, log: createLogger(settings.log) }, BUILT_IN_MODULES);
  const invited = await times(20, (n) => `user${n}@example.com`);
  for (const email of invited) await runCommand(stores, { name: 'users invite', input: { email } });
  await stores.close();
  expect(smtp.inbox).toEqual([]);

  const servers = [await serve(given), await serve(given)];
  await Promise.all(servers.map((server) => askForLink(server, 'reset-password', 'nobody@example.com')));
  await untilSent(servers[0]);
  expect(smtp.inbox.flatMap(({ recipients }) => recipients).sort()).toEqual(invited.sort());
});

test('mail that a killed instance was sending goes once its lease is over', async () => {
  let hangs = true;
  const smtp = await startSmtp({ reply: () => hangs && new Promise(() => {}) });
  const storage = await emptyDatabase();
  const cwd = scratchFolder({ 'config/local.yaml': JSON.stringify({ ...SETTINGS, log: {} }) });
  const doomed = grantry(['serve'], { cwd, env: { ...variablesOf(storage), SMTP_URL: smtp.url } });
  await askForLink(protocolOf(await issuerOf(doomed)), 'reset-password', OWNER.email);
  const { messageId } = await smtp.next(OWNER.email);
  doomed.child.kill('SIGKILL');
  await doomed.exited;

  hangs = false;
  const heir = await serve({ ...storage, mail: { url: smtp.url } });
  const leased = await heir.sql(
    "update grantry.jobs set due_at = due_at - interval '60s' where due_at > now() returning 1",
  );
  expect([leased.length, (await smtp.next(OWNER.email)).messageId]).toEqual([1, messageId]);
});
