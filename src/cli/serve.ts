import { constants } from 'node:os';
import { loadSettings } from '../config/load.js';
import type { Site } from '../http/site.js';
import { clientCredentialsCurl } from '../modules/demo/exchange.js';
import { DEMO_USER, type Demo } from '../modules/demo/fixtures.js';
import { startServer } from '../server/standalone.js';

export async function serve(options: { demo?: boolean; config?: string }): Promise<void> {
  const settings = loadSettings({ directory: process.cwd(), variables: process.env, ...options });
  // A start can wait for another instance, and is safe to cut short.
  let onSignal: (name: NodeJS.Signals) => void = (name) => process.exit(128 + constants.signals[name]);
  // Never removed: npm and the terminal each pass Ctrl-C on, so it can arrive twice.
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.on(name, () => onSignal(name));

  const { core, demo, stop } = await startServer(settings, options);
  const signal = new Promise<string>((resolve) => {
    onSignal = resolve;
  });
  const { site, log } = core.web;
  if (demo) console.log(welcome(site, demo));

  log.info({ signal: await signal }, 'stopping');
  await stop();
  log.info({}, 'stopped');
}

function welcome(site: Site, demo: Demo): string {
  return `
Grantry is running with its demo.

  Open      ${demo.pageUrl}
  Email     ${DEMO_USER.email}
  Password  ${demo.password}

Or get a token as a service would:

  ${clientCredentialsCurl(site, demo)}
`;
}
