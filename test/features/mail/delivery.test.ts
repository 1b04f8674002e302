import { Resolver } from 'node:dns';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { expect, onTestFinished, test, vi } from 'vitest';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { emptyDatabase } from '../../support/database.js';
import { MEMBER, OWNER, SETTINGS } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { askForLink, choosePassword, serveWithMail, smtpError, startSmtp, untilSent } from '../../support/mail.js';
import { protocolOf } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const untilTried = (server, attempts = 1) =>
  vi.waitUntil(
    async () => (await server.sql('select from grantry.jobs where attempts > $1', [attempts])).length,
    20_000,
  );

/** The real command, for what it prints. */
async function launch(env, storage) {
  const cwd = scratchFolder({ 'config/local.yaml': JSON.stringify({ ...SETTINGS, log: { level: 'debug' } }) });
  const process = grantry(['serve'], { cwd, env: { ...variablesOf(storage ?? (await emptyDatabase())), ...env } });
  return { process, server: protocolOf(await issuerOf(process)) };
}

test('a mail has both parts, a sender after the issuer, and the brand as text', async () => {
  const name = 'Tom & "Jerry" <b>, Bcc: x@example.com';
  const { server, smtp } = await serveWithMail({ issuer: 'https://id.example.com/auth', branding: { name } });
  await server.perform('users invite', { email: 'new@example.com' });
  const mail = await smtp.next('new@example.com');
  expect(mail).toMatchObject({
    from: { name, address: 'no-reply@id.example.com' },
    recipients: ['new@example.com'],
    subject: `You are invited to ${name}`,
    link: expect.stringMatching(/^https:\/\/id\.example\.com\/auth\/oauth2\/choose-password\?token=[\w-]{43}$/),
  });
  expect(mail.html).toContain(`href="${mail.link}"`);
  expect(mail.html).not.toContain('<b>');
  expect(mail.text).toContain('within 7 days');
});

test('mail outlasts an outage of the SMTP server and a restart, and its link has its whole time', async () => {
  const { server: first, smtp } = await serveWithMail();
  await smtp.stop();
  expect((await askForLink(first, 'reset-password', OWNER.email)).status).toBe(200);
  await untilTried(first);
  await first.sql("update grantry.mail_links set usable_until = now() - interval '1 hour'");
  const second = await first.restart({ mail: { url: smtp.url, from: 'Shop <auth@example.com>' } });
  await smtp.start();
  const { link, from } = await smtp.next(OWNER.email);
  await untilSent(second);
  expect([smtp.inbox.length, from]).toEqual([1, { name: 'Shop', address: 'auth@example.com' }]);
  expect((await choosePassword(link)).text).toContain('You are all set');
});

test('a stop does not wait for an SMTP server that hangs, and the mail goes again under the same id', async () => {
  let hangs = true;
  const { server, smtp } = await serveWithMail({}, { reply: () => hangs && new Promise(() => {}) });
  await askForLink(server, 'reset-password', OWNER.email);
  const { messageId } = await smtp.next(OWNER.email);
  hangs = false;
  await server.restart();
  expect((await smtp.next(OWNER.email)).messageId).toBe(messageId);
});

test('a passing refusal is tried again, a lasting one is dropped, and neither holds other mail up', async () => {
  const refusals = {
    'gone@example.com': () => smtpError(550, '5.1.1 No such user'),
    'busy@example.com': vi.fn().mockReturnValueOnce(smtpError(451, 'Later')),
    'relayed@example.com': vi.fn().mockReturnValueOnce(smtpError(554, '5.7.1 Relay access denied')),
  };
  const onRcptTo = ({ address }, _session, done) => done(refusals[address]?.());
  const { server, smtp } = await serveWithMail({}, { onRcptTo });
  for (const email of Object.keys(refusals)) await server.perform('users invite', { email });
  // A mail library would read this one as two.
  await server.perform('users create', { email: 'a,b@example.com' });
  await askForLink(server, 'reset-password', 'a,b@example.com');
  await untilSent(server);
  expect(smtp.inbox.flatMap(({ recipients }) => recipients).sort()).toEqual([
    'busy@example.com',
    'relayed@example.com',
  ]);
});

test.each(['RCPT TO', 'DATA'])(
  'after a 5xx to %s, only mail whose recipient or content is blamed is dropped',
  async (stage) => {
    const kept = ['', '5.0.0', '5.1.0', '5.1.7', '5.1.8', '5.2.0', '5.2.2', '5.2.252', '5.3.5', '5.4.5', '5.7.1'];
    const dropped = ['5.1.1', '5.1.2', '5.1.10', '5.2.1', '5.2.3', '5.3.4', '5.6.0'];
    const addressFor = (status) => `code${status}@example.com`;
    const pending = new Map([...kept, ...dropped].map((status) => [addressFor(status), status]));
    const accepted = [];
    /** Refuses each address once. */
    function answer(address) {
      const status = pending.get(address);
      if (pending.delete(address)) return smtpError(550, `${status} Refused`.trim());
      accepted.push(address);
    }
    const { server } = await serveWithMail(
      {},
      stage === 'DATA'
        ? {
            reply({ recipients }) {
              const error = answer(recipients[0]);
              if (error) throw error;
            },
          }
        : { onRcptTo: ({ address }, _session, done) => done(answer(address)) },
    );
    for (const email of [...pending.keys()]) await server.perform('users invite', { email });
    await untilSent(server);
    expect(accepted.sort()).toEqual(kept.map(addressFor).sort());
  },
);

test('where TLS is required, nothing goes to a server without it, or with a certificate that is not trusted', async () => {
  const altNames = [{ type: 7, ip: '127.0.0.1' }];
  const pems = await generate(undefined, { algorithm: 'sha256', extensions: [{ name: 'subjectAltName', altNames }] });
  const onAuth = vi.fn(({ username, password }, _session, done) => done(null, { user: `${username} ${password}` }));
  const urlOf = ({ port }) => `smtp://me:p%2Fw@127.0.0.1:${port}?tls=required`;
  const secure = await startSmtp({ disabledCommands: [], key: pems.private, cert: pems.cert, onAuth });
  for (const smtp of [await startSmtp({ onAuth }), secure]) {
    const { server } = await serveWithMail({ mail: { url: urlOf(smtp) } });
    await askForLink(server, 'reset-password', OWNER.email);
    await untilTried(server);
    await server.stop();
    expect([smtp.inbox, onAuth.mock.calls]).toEqual([[], []]);
  }

  const NODE_EXTRA_CA_CERTS = join(scratchFolder({ 'ca.pem': pems.cert }), 'ca.pem');
  const { server } = await launch({ SMTP_URL: urlOf(secure), NODE_EXTRA_CA_CERTS });
  await askForLink(server, 'reset-password', OWNER.email);
  expect(await secure.next(OWNER.email)).toMatchObject({ secure: true, user: 'me p/w' });
});

test('the log says why mail failed, without the password, the address or the link', async () => {
  let logins = 0;
  const smtp = await startSmtp({
    onAuth: ({ password }, _session, done) => done(logins++ ? null : smtpError(535, `Not ${password}`), { user: 'me' }),
    reply: ({ link, recipients }) => Promise.reject(smtpError(554, `5.6.0 ${recipients} does not like ${link}`)),
  });
  const { process, server } = await launch({ SMTP_URL: smtp.url.replace('//', '//me:hunter2@') });
  await askForLink(server, 'reset-password', MEMBER.email);
  await process.waitFor(/AUTH PLAIN with 535.*mail not sent yet.*DATA with 554.*mail dropped/s);
  const { link } = await smtp.next(MEMBER.email);
  await choosePassword(link);
  await process.waitFor(/account\/ready/);
  for (const secret of ['hunter2', MEMBER.email, link.slice(-43)]) expect(process.output).not.toContain(secret);
});

test('in development mode without SMTP, mail shows in the terminal', async () => {
  const { process, server } = await launch({ NODE_ENV: 'development' });
  await askForLink(server, 'reset-password', MEMBER.email);
  const [, link] = await process.waitFor(/To: member@example.com\n {2}Subject: Reset your.*?(http\S+token=\S+)\n/s);
  expect((await choosePassword(link)).text).toContain('You are all set');
});

test('mail for localhost, which goes without TLS, is not routed by a name server', async () => {
  const answering = (addresses) => (_host, done) => done(null, addresses);
  const asked = vi.spyOn(Resolver.prototype, 'resolve4').mockImplementation(answering(['127.0.0.1']));
  vi.spyOn(Resolver.prototype, 'resolve6').mockImplementation(answering([]));
  onTestFinished(() => vi.restoreAllMocks());
  const smtp = await startSmtp();
  const server = await serve({ mail: { url: `smtp://localhost:${smtp.port}` } });
  await askForLink(server, 'reset-password', OWNER.email);
  expect((await smtp.next(OWNER.email)).recipients).toEqual([OWNER.email]);
  expect(asked).not.toHaveBeenCalled();
});
