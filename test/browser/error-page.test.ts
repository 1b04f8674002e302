import { expect, test } from 'vitest';
import { inspect, launchBrowser } from '../support/browser.js';
import { CALLBACK, SHOP } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const [developing, serving] = [await serve({ development: true }), await serve()];
const page = await (await launchBrowser())();

async function textAt(server, params) {
  const response = await page.goto(server.authorizeUrl(SHOP, params));
  const text = await page.locator('body').innerText();
  expect(text).toContain(response.headers()['x-request-id']);
  return text;
}

test.each([
  [
    'redirect',
    { redirect_uri: `${CALLBACK}/<b>` },
    ['at character 30', `expected ${CALLBACK}`, 'redirect_uris', '<b>'],
  ],
  ['client', { client_id: 'first-prty' }, ['first-party', 'add the client to clients']],
])(
  'only in development mode does the page for a wrong %s give the cause and the setting',
  async (name, params, told) => {
    const explained = await textAt(developing, params);
    for (const words of told) expect(explained).toContain(words);
    await inspect(page, `error-${name}-development`);

    await textAt(serving, params);
    for (const words of told) expect(await page.content()).not.toContain(words);
    await inspect(page, `error-${name}`);
  },
);
