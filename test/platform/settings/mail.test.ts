import { expect, test } from 'vitest';
import { isPlainAddress, parseSmtpUrl } from '../../../src/features/mail/settings.js';
import { loadSettings, parseSettings } from '../../../src/server/settings.js';
import { scratchFolder } from '../../support/lifetime.js';

test.each([
  ['smtp://mail.example', { host: 'mail.example', port: 587, tls: 'starttls' }],
  ['smtp://localhost.example:25', { port: 25, tls: 'starttls' }],
  ['smtps://a%40b:p%2Fw@mail.example', { port: 465, tls: 'implicit', auth: { user: 'a@b', pass: 'p/w' } }],
  ['smtp://relay:25?tls=off', { tls: 'off' }],
  ['smtp://[::1]:25', { host: '::1', tls: 'off' }],
  ['smtp://localhost?tls=required', { tls: 'starttls' }],
])('%s has TLS unless it is loopback or opts out', (url, server) => {
  expect(parseSmtpUrl(url)).toMatchObject(server);
});

test.each([
  'http://u:hunter2@mail.example',
  'smtp://u:12/hunter2@mail.example',
  'smtp://u:12#hunter2@mail.example',
  'smtp://u:hunter2%@mail.example',
  'smtp://u:hunter2@mail.example?ignoreTLS=true',
  'smtps://u:hunter2@mail.example?tls=off',
])('the error for %s names the variable and not its value', (SMTP_URL) => {
  const load = () => loadSettings({ directory: scratchFolder(), variables: { SMTP_URL } });
  expect(load).toThrow('mail.url (SMTP_URL) must be a URL such as');
  expect(load).not.toThrow('hunter2');
});

test.each([
  [{ signUp: { enabled: true } }, 'signUp.enabled needs mail, to prove each address. Set SMTP_URL'],
  [{ development: true, signUp: { enabled: true }, userSource: { sql: {} } }, 'which userSource replaces'],
  [{ signUp: { roles: ['admin'] } }, 'would make an admin of everyone'],
  [{ signUp: { domains: ['@example.com'] } }, 'must be a domain such as example.com'],
  [{ mail: { from: 'a@example.com, b@example.com' } }, 'mail.from must be such as'],
])('the settings %j are refused', (settings, message) => {
  expect(() => parseSettings(settings)).toThrow(message);
});

test('an address that someone brings names exactly one mailbox, at the domain that shows', () => {
  const plain = ["o'brien+tag@mail.example.com", 'A.B@xn--bcher-kva.example'];
  const others = [
    'a@b.example,c@d.example',
    'a%b.example@c.example',
    '"a@b"@c.example',
    'a@b.example\n',
    'ſam@b.example',
  ];
  const malformed = ['', 'a', 'a@', 'a..b@c.example', 'a@[10.0.0.1]', `${'a'.repeat(250)}@b.example`];
  expect([...plain, ...others, ...malformed].filter(isPlainAddress)).toEqual(plain);
});
