import { defineConfig } from 'vitest/config';
import { findChromium } from './test/support/find-chromium.js';

const PLAIN = ['test/{config,crypto,log,scripts}/**/*.test.ts'];
const BROWSER = ['test/browser/**/*.test.ts'];
const PACKAGE = ['test/package/**/*.test.ts'];
const ON_A_DATABASE = { include: ['test/**/*.test.ts'], exclude: [...PLAIN, ...BROWSER, ...PACKAGE] };

const postgresUrl = process.env.TEST_DATABASE_URL;
const chromium = findChromium();
const runsEverything = Boolean(process.env.TEST_EVERYTHING);

const suites = [
  { name: 'plain', include: PLAIN },
  { name: 'embedded', ...ON_A_DATABASE, exclude: [...ON_A_DATABASE.exclude, '**/*.postgres.test.ts'] },
  {
    name: 'postgres',
    ...ON_A_DATABASE,
    exclude: [...ON_A_DATABASE.exclude, '**/*.embedded.test.ts'],
    provide: { postgresUrl },
    lacks: !postgresUrl && 'set TEST_DATABASE_URL to a PostgreSQL user who may create databases',
  },
  {
    name: 'browser',
    include: BROWSER,
    provide: { postgresUrl, chromium },
    lacks: !chromium && 'install Chromium or Chrome, or set CHROMIUM_PATH',
  },
  {
    name: 'package',
    include: PACKAGE,
    lacks: !runsEverything && 'it installs from the registry; set TEST_EVERYTHING=1',
  },
];

const leftOut = suites.filter(({ lacks }) => lacks).map(({ name, lacks }) => `Left out the ${name} suite: ${lacks}.`);
if (runsEverything && leftOut.length > 0) throw new Error(`TEST_EVERYTHING is set.\n${leftOut.join('\n')}`);

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    reporters: ['default', { onTestRunEnd: () => leftOut.length > 0 && console.log(leftOut.join('\n')) }],
    // An embedded database takes several hundred megabytes.
    maxWorkers: 2,
    projects: suites
      .filter(({ lacks }) => !lacks)
      .map(({ lacks: _, ...test }) => ({
        test: { ...test, testTimeout: 60_000, hookTimeout: 120_000, expect: { requireAssertions: true } },
      })),
    onConsoleLog: (text) => !text.includes('Unsupported runtime'),
  },
});
