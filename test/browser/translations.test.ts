import { expect, test } from 'vitest';
import { inspect, launchBrowser } from '../support/browser.js';
import { OWNER, SHOP } from '../support/fixtures.js';
import { serveWithMail } from '../support/mail.js';

const { server } = await serveWithMail();
const newPage = await launchBrowser();

test('login, consent and the account fit a phone in German, whose words are long', { timeout: 120_000 }, async () => {
  const page = await newPage({ locale: 'de-DE' });
  await page.goto(server.authorizeUrl(SHOP, { scope: 'openid profile email phone invoices:read' }));
  await inspect(page, 'german-login');
  await page.getByLabel('E-Mail oder Benutzername').fill(OWNER.email);
  await page.getByLabel('Passwort').fill(OWNER.password);
  await page.getByRole('button', { name: 'Anmelden', exact: true }).click();
  await page.getByRole('button', { name: 'Erlauben' }).waitFor();
  await inspect(page, 'german-consent');
  for (const [path, title] of [
    ['', 'Übersicht'],
    ['/security', 'Anmeldung und Sicherheit'],
  ]) {
    await page.goto(server.url(`/account${path}`));
    expect(await page.locator('h1').innerText()).toBe(title);
    await inspect(page, `german-account${path.replace('/', '-')}`);
  }
});
