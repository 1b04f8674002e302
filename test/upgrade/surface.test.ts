import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { OPERATIONS } from '../support/built-in.js';
import { ROOT } from '../support/command.js';
import { EVERYTHING } from '../support/everything.js';
import { embed, serve } from '../support/server.js';
import { commandLines, exportLines, fieldsOf, migrationLines, routeLines, settingLines } from './surface.js';

const FILE = `${ROOT}test/upgrade/surface.txt`;

const server = await serve({
  ...EVERYTHING,
  signUp: { enabled: true },
  portal: { enabled: true },
  metrics: { public: true },
  account: { apiKeys: { scopes: 'invoices:read' } },
});
const { oauth } = await embed(() => {});
const present = new Set([
  ...exportLines(),
  ...Object.keys(oauth).map((name) => `server ${name}`),
  ...settingLines(),
  ...commandLines(await createProgram()),
  ...routeLines(server.listRoutes()),
  ...Object.entries(OPERATIONS).flatMap(([name, operation]) =>
    ['input', 'output'].flatMap((io) => fieldsOf(operation[io], io).map((field) => `operation ${name} ${io} ${field}`)),
  ),
  ...migrationLines(),
]);

const promised = () => readFileSync(FILE, 'utf8').split(/\r?\n/).filter(Boolean);
// This only ever adds, so a break cannot be waved through by it.
if (process.env.ADD_TO_SURFACE) writeFileSync(FILE, `${[...new Set([...promised(), ...present])].sort().join('\n')}\n`);

test('no export, setting, command, route or field has gone, and no migration has been edited', () => {
  expect(promised().filter((line) => !present.has(line))).toEqual([]);
});

test('each new one is listed, which ADD_TO_SURFACE=1 does', () => {
  const listed = new Set(promised());
  expect([...present].filter((line) => !listed.has(line))).toEqual([]);
});
