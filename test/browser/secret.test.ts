import { expect, test } from 'vitest';
import { inspect, launchBrowser } from '../support/browser.js';
import { showing } from '../support/modules.js';
import { serve } from '../support/server.js';

const SECRET = `grantry_${'a1B2c3D4'.repeat(6)}`;
const view = `<h1>Your new key</h1><%- page.partial('core/partials/secret', { label: 'API key', value: '${SECRET}' }) %>`;
const server = await serve({ modules: [showing({ 'views/key.ejs': view })] });
const newPage = await launchBrowser();

test('the copy button puts the secret on the clipboard, and says so', async () => {
  const page = await newPage({ permissions: ['clipboard-read', 'clipboard-write'] });
  await page.goto(server.url('/shelf/key'));
  await page.getByRole('button', { name: 'Copy' }).click();
  await page.getByRole('status').getByText('Copied.').waitFor();
  expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(SECRET);
  expect(page.violations).toEqual([]);
  await inspect(page, 'secret');
});

test('without JavaScript there is no dead button, and one click selects the secret', async () => {
  const page = await newPage({ javaScriptEnabled: false });
  await page.goto(server.url('/shelf/key'));
  expect(await page.getByRole('button').count()).toBe(0);
  await page.getByText(SECRET).click();
  expect((await page.evaluate(() => String(getSelection()))).trim()).toBe(SECRET);
});
