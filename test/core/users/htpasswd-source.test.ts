import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { htpasswdUserSource } from '../../../src/index.js';
import { SHOP } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { serve } from '../../support/server.js';

// Made by Apache's htpasswd.
const PASSWORD = 'un café crème';
const HASHES = {
  bcrypt: '$2y$05$VGgRqaqpGtqfJHzTZpoiwuTXanL/ikBN6YrDn4.KagPr2xCTsZlgO',
  apr1: '$apr1$H2NPYwTf$Df.rIrbrsXbHG4wpB3FDr.',
  sha: '{SHA}gLPMbFRsZoUvBa4NUNOoLbg0+NE=',
};
const LINES = Object.entries(HASHES).map(([name, hash]) => `${name}:${hash}`);
const CLEAN = `${LINES.join('\n')}\n`;

const fileWith = (content) => join(scratchFolder({ htpasswd: content }), 'htpasswd');

test.each([
  ['nothing odd', CLEAN],
  ['a BOM and CRLF', `\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
  [
    'comments, blank lines and stray spaces',
    `# staff\n\n${LINES.map((line) => ` ${line.replace(':', ' : ')}\t`).join('\n\n')}`,
  ],
  ['a third field', LINES.map((line) => `${line}:a comment`).join('\n')],
])('in a file with %s, each kind of hash takes its password alone', async (_name, content) => {
  const source = htpasswdUserSource(fileWith(content));
  for (const name of Object.keys(HASHES)) {
    expect(await source.checkPassword(name.toUpperCase(), PASSWORD)).toEqual({ id: name, username: name });
    expect(await source.checkPassword(name, HASHES[name])).toBeUndefined();
  }
  expect(await source.checkPassword('nobody', PASSWORD)).toBeUndefined();
});

test.each([
  ['secret-in-clear', 'Line 4 is not of the form name:hash'],
  ['someone:secret-in-clear', 'Line 4 has plain text, crypt or another unsupported hash'],
  ['someone:$6$secret-in-clear', 'Line 4 has a damaged or unsupported $6$ hash'],
  [`sha:${HASHES.bcrypt}`, 'Line 4 repeats the user of line 3'],
])('the line %j is named, and not quoted', (line, message) => {
  const open = () => htpasswdUserSource(fileWith(CLEAN + line));
  expect(open).toThrow(message);
  expect(open).not.toThrow('secret-in-clear');
});

test('a missing file is named', () => {
  expect(() => htpasswdUserSource('missing.htpasswd')).toThrow('There is no htpasswd file at missing.htpasswd');
});

test('the server follows the file: a user who is removed or locked gets no more tokens', async () => {
  const htpasswd = fileWith(CLEAN);
  const server = await serve({ users: [], userSource: { htpasswd } });
  const tokensOf = (email) => server.tokens(SHOP, {}, { user: { email, password: PASSWORD } });
  const before = [await tokensOf('bcrypt'), await tokensOf('apr1'), await tokensOf('sha')];

  writeFileSync(htpasswd, `${LINES[0]}\napr1:!${HASHES.apr1}\nnew@example.com:${HASHES.sha}\n`);
  const statuses = await Promise.all(
    before.map(async (each) => (await server.refresh(SHOP, each.refresh_token)).status),
  );
  expect(statuses).toEqual([200, 400, 400]);
  expect(decodeJwt((await tokensOf('new@example.com')).access_token).email).toBe('new@example.com');
});
