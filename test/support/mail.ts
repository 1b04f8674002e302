import { once } from 'node:events';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';
import { vi } from 'vitest';
import { createAgent } from './agent.js';
import { MEMBER } from './fixtures.js';
import { afterwards } from './lifetime.js';
import { serve } from './server.js';

export const NEW_PASSWORD = 'four quite unrelated words';

export const smtpError = (responseCode, message) => Object.assign(new Error(message), { responseCode });

/** A real SMTP server on loopback. `reply(mail)` can throw to refuse a mail that it has read, or take its time. */
export async function startSmtp({ reply, ...options } = {}) {
  const [inbox, read] = [[], new Set()];
  let [server, port] = [undefined, 0];

  async function receive(stream, { envelope, user, secure }) {
    const parsed = await PostalMime.parse(Buffer.concat(await stream.toArray()));
    const recipients = envelope.rcptTo.map(({ address }) => address);
    const mail = { ...parsed, recipients, user, secure, link: /^http\S+$/m.exec(parsed.text)?.[0] };
    inbox.push(mail);
    await reply?.(mail);
  }

  async function start() {
    server = new SMTPServer({
      ...{ authOptional: true, disableReverseLookup: true, closeTimeout: 50, disabledCommands: ['STARTTLS'] },
      onData: (stream, session, done) => receive(stream, session).then(() => done(), done),
      ...options,
    });
    server.on('error', () => {});
    await once(server.listen(port, '127.0.0.1'), 'listening');
    port = server.server.address().port;
  }

  const stop = () => new Promise((resolve) => (server.server.listening ? server.close(resolve) : resolve()));
  await start();
  afterwards(stop);
  return {
    ...{ inbox, start, stop, port },
    url: `smtp://127.0.0.1:${port}`,
    /** Waits for the next unread mail to an address. */
    async next(to) {
      const find = () => inbox.find((mail) => !read.has(mail) && mail.recipients.includes(to));
      const mail = await vi.waitUntil(find, { timeout: 20_000, interval: 20 });
      read.add(mail);
      return mail;
    },
  };
}

export const untilSent = (server) =>
  vi.waitUntil(
    async () => (await server.sql("select from grantry.jobs where kind = 'mail.send'")).length === 0,
    20_000,
  );

export async function serveWithMail(overrides = {}, smtpOptions = {}) {
  const smtp = await startSmtp(smtpOptions);
  return { smtp, server: await serve({ mail: { url: smtp.url }, ...overrides }) };
}

/** Fills in the form of `reset-password` or `sign-up`. */
export async function askForLink(server, page, email, agent = createAgent()) {
  return agent.submit(await agent.visit(server.url(`/oauth2/${page}`)), { email });
}

export async function choosePassword(link, values = {}, agent = createAgent()) {
  return agent.submit(await agent.visit(link), { password: NEW_PASSWORD, ...values });
}

export async function signedIn(server, user) {
  const agent = createAgent();
  await agent.signIn(await agent.visit(server.url('/account/profile')), user);
  return agent;
}

/** For an SMTP server that puts every mail off, so that it stays in the outbox. Returns the link's token. */
export async function useMail(server, smtp) {
  await askForLink(server, 'reset-password', MEMBER.email);
  return new URL((await smtp.next(MEMBER.email)).link).searchParams.get('token');
}

export const startBusySmtp = () => startSmtp({ reply: () => Promise.reject(smtpError(451, 'Try later')) });
