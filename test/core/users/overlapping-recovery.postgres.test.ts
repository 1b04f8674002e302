import { expect, test } from 'vitest';
import { atAccount, newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { addPasskey, afterPassword, enrolled, optionsOn } from '../../support/factors.js';
import { holdLock, untilBlocked } from '../../support/locks.js';
import { askForLink, NEW_PASSWORD, serveWithMail } from '../../support/mail.js';

const { server, smtp } = await serveWithMail();
const { database } = server.settings;

/** Starts an operation, and holds it where it has ended the sign-ins but has not committed. Returns what finishes it. */
async function halfway(name, input) {
  const release = await holdLock(database, 'lock table grantry.grants in share mode');
  const result = server.perform(name, input);
  await untilBlocked(database, 1);
  return () => release().then(() => result);
}

const setPassword = (user) => halfway('users set-password', { user: user.id, password: NEW_PASSWORD });

test('a passkey that is used during a recovery does not sign in alone afterwards', async () => {
  const { user, device } = await enrolled(server, addPasskey);
  const { agent, page } = await afterPassword(server, user);
  const finish = await setPassword(user);
  const used = agent.submit(page, { credential: device.get(optionsOn(page)) }, { holding: 'data-passkey' });
  await untilBlocked(database, 2);
  await Promise.all([finish(), used]);

  expect(await server.sql('select stands_alone from grantry.passkeys')).toEqual([{ stands_alone: false }]);
});

test('a reset link that is asked for during a recovery does not work at the address that the recovery doubts', async () => {
  const [user, email] = [await newUser(server), 'changed@example.com'];
  const intruder = await atAccount(server, user);
  await intruder.post('/email', { email });
  await intruder.agent.submit(await intruder.agent.visit((await smtp.next(email)).link));
  const finish = await setPassword(user);
  await askForLink(server, 'reset-password', email);
  const { link } = await smtp.next(email);

  expect(await finish()).toMatchObject({ doubtedEmail: email });
  expect((await createAgent().visit(link)).status).toBe(410);
});

test('a sign-in that overlaps the disabling of its user is not stored', async () => {
  const [user, agent] = [await newUser(server), createAgent()];
  const page = await agent.visit(server.url('/account'));
  const finish = await halfway('users disable', { user: user.id });
  const signingIn = agent.submit(page, { username: user.email, password: user.password });
  await untilBlocked(database, 2);
  await Promise.all([finish(), signingIn]);

  expect(await server.sql('select from grantry.sign_ins where subject = $1', [user.id])).toEqual([]);
});
