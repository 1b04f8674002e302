import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { createAgent } from '../support/agent.js';
import { grantry, issuerOf, ROOT, runGrantry, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { OWNER } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';

function project(files) {
  const cwd = scratchFolder(files);
  const cli = (line) => runGrantry(line.split(' '), { cwd });
  return { cwd, cli, read: (file) => readFileSync(join(cwd, file), 'utf8') };
}
const MODULE = "export default { name: 'a', routes: () => [] };";

test('what create writes runs as it is, once it is registered', async () => {
  const { cwd, cli } = project({ 'config/local.yaml': JSON.stringify({ users: [OWNER] }) });
  const created = JSON.parse((await cli('modules create my-notes --json')).stdout);
  expect(created).toMatchObject({ name: 'my-notes', module: './modules/my-notes/index.mjs' });
  await cli('middleware create watch --path /my-notes --priority -2');
  for (const name of ['my-notes', 'watch']) expect((await cli(`modules register ${name}`)).code).toBe(0);

  const server = grantry(['serve'], { cwd, env: variablesOf(await emptyDatabase()) });
  const issuer = await issuerOf(server);
  const agent = createAgent();
  const first = await agent.visit(`${issuer}/my-notes`);
  expect(first.text).toContain('Hello from my-notes');
  await agent.signIn(await agent.visit(first.links[0]), OWNER);
  const saved = await agent.submit(await agent.visit(`${issuer}/my-notes`), { text: '<milk>' });
  expect(saved.text).toMatch(/You have one note.*<milk>/);
  await server.waitFor(/"path":"\/my-notes","status":303,"msg":"watch saw a request"/);
  expect(server.output).not.toMatch(/login[^\n]*watch saw/);
});

test('create overwrites nothing, and refuses what would not run', async () => {
  const { cwd, cli, read } = project({ 'modules/a/index.mjs': 'mine' });
  for (const [line, message] of [
    ['modules create a', 'modules/a exists'],
    ['middleware create a', 'modules/a exists'],
    ['modules create ../b', 'lower-case'],
    ['modules create consent', 'built-in'],
    ['middleware create b --path /:id', '--path must be'],
    ['middleware create b --priority high', '--priority must be'],
  ])
    expect(await cli(line)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  expect([readdirSync(join(cwd, 'modules')), read('modules/a/index.mjs')]).toEqual([['a'], 'mine']);
});

const WITH_LIST = `# Ours\nport: 7071 # not the default\nsecret: \${UNSET}\nmodules:\n  # The first\n  - module: ./b.mjs\n    settings:\n      x: 1 # why\n\n# The end\nprivateNetworks: [a, b]\nbranding: { name: "Us" }\n`;
test.each([
  ['the shipped file', readFileSync(`${ROOT}config/default.yaml`, 'utf8')],
  ['a file without a list', '# Ours\r\nport: 7071 # not the default\r\n\r\n# The end\r\n'],
  ['a file with an empty key', 'modules: # none yet\nport: 7071\n'],
  ['a file with a list', WITH_LIST],
])('register and deregister keep the comments and values of %s', async (_name, before) => {
  const { cwd, cli, read } = project({ 'config/default.yaml': before, 'modules/a.mjs': MODULE });
  const was = parse(before) ?? {};
  const check = (added) => {
    const text = read('config/default.yaml');
    expect(parse(text)).toEqual({ ...was, modules: [...(was.modules ?? []), ...added] });
    expect(text.match(/#.*\r?/g)).toEqual(before.match(/#.*\r?/g));
  };
  const change = { module: './modules/a.mjs', file: 'config/default.yaml' };
  expect(JSON.parse((await cli('modules register a --json')).stdout)).toEqual({ ...change, changed: true });
  expect(JSON.parse((await cli('modules register modules/a.mjs --json')).stdout)).toEqual({
    ...change,
    changed: false,
  });
  check([change.module]);
  rmSync(join(cwd, 'modules'), { recursive: true });
  expect((await cli('modules deregister a')).code).toBe(0);
  check([]);
});

test('deregister keeps a comment above the entry', async () => {
  const { cli, read } = project({ 'config/default.yaml': 'modules:\n  - a\n  # - b\n  - c\nport: 1\n' });
  await cli('modules deregister c');
  expect(read('config/default.yaml')).toBe('modules:\n  - a\n  # - b\nport: 1\n');
});

test('the file whose list counts is the one that is edited, and JSON stays JSON', async () => {
  const { cli, read } = project({
    'config/local.yaml': 'modules: []\n',
    'own.json': '{ "modules": [{ "module": "./b.mjs" }] }',
    'node_modules/shelf/package.json': '{ "type": "module", "main": "a.js" }',
    'node_modules/shelf/a.js': MODULE,
  });
  await cli('modules register shelf');
  expect(read('config/local.yaml')).toBe('modules:\n  - shelf\n');
  await cli('modules register shelf --config own.json');
  await cli('modules deregister b.mjs --config own.json');
  expect(JSON.parse(read('own.json'))).toEqual({ modules: ['shelf'] });
});

test('what cannot be loaded or found changes nothing', async () => {
  const { cli, read } = project({ 'config/default.yaml': WITH_LIST, 'modules/a.mjs': 'export default {' });
  for (const [line, message] of [
    ['modules register a', 'failed to load'],
    ['modules register absent', 'There is no package absent'],
    ['modules register ./absent.mjs', 'There is no module file'],
    ['modules deregister ./c.mjs', 'Did you mean ./b.mjs?'],
    ['modules deregister a --config absent.yaml', 'There is no settings file'],
  ])
    expect(await cli(line)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  expect(read('config/default.yaml')).toBe(WITH_LIST);
});
