// The server with the variables and the command that the image and the Compose file give it. No container runs.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { failure, shell } from '../cli/shell.js';
import { grantry, ROOT } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { SECRET } from '../support/fixtures.js';
import { freePort } from '../support/server.js';

const read = (name) => readFileSync(`${ROOT}${name}`, 'utf8');
const IMAGE = Object.fromEntries(
  /^ENV (.*)$/m
    .exec(read('Dockerfile'))[1]
    .split(' ')
    .map((pair) => pair.split('=')),
);
const IMAGE_COMMAND = JSON.parse(/^CMD (.*)$/m.exec(read('Dockerfile'))[1]);
const SERVICE = parse(read('docker-compose.yml')).services.grantry;
const FILES = Object.fromEntries(['config/default.yaml', 'config/development.yaml'].map((name) => [name, read(name)]));
const PUBLIC = { GRANTRY_ISSUER: 'https://auth.example.com', GRANTRY_TRUSTED_PROXIES: '1', GRANTRY_SECRET: SECRET };

/** Only the places differ: a free port on loopback, and the test's database. */
async function start(command, variables) {
  const [{ database }, PORT] = [await emptyDatabase(), await freePort()];
  const DATABASE_URL = Object.assign(new URL(database), { search: new URL(variables.DATABASE_URL).search }).href;
  const GRANTRY_ISSUER = variables.GRANTRY_ISSUER.replace(':7070', `:${PORT}`);
  const env = { ...variables, GRANTRY_HOST: '127.0.0.1', PORT, DATABASE_URL, GRANTRY_ISSUER };
  await grantry(command, { cwd: shell(FILES).cwd, env }).waitFor(/listening/);
  return async (path) => (await fetch(`http://127.0.0.1:${PORT}${path}`)).status;
}

test('the Compose file runs the demo', async () => {
  const statusOf = await start(SERVICE.command, { ...IMAGE, ...SERVICE.environment });
  expect({ ready: await statusOf('/readyz'), demo: await statusOf('/demo') }).toEqual({ ready: 200, demo: 200 });
});

test('with the changes that the docs name, it runs in production', async () => {
  const variables = { ...SERVICE.environment, ...IMAGE, ...PUBLIC };
  const statusOf = await start(IMAGE_COMMAND, variables);
  expect({ ready: await statusOf('/readyz'), demo: await statusOf('/demo') }).toEqual({ ready: 200, demo: 404 });
});

test("a NODE_ENV that was left in the Compose file does not switch the checks off, and its database's URL passes", async () => {
  const { cli } = shell(FILES, { ...IMAGE, ...SERVICE.environment, ...PUBLIC, GRANTRY_SECRET: 'x' });
  expect(await cli(IMAGE_COMMAND)).toEqual(
    failure(/^These settings are not safe.*\n {2}- The secret is too short.*\n$/),
  );
});

test('the image alone does not start', async () => {
  expect(await shell({}, IMAGE).cli(IMAGE_COMMAND)).toEqual(failure(/GRANTRY_ISSUER.*GRANTRY_SECRET.*DATABASE_URL/s));
});
