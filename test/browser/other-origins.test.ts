// What only a browser enforces: CSP on redirects, SameSite cookies, framing and CORS.
import { expect, test } from 'vitest';
import { launchBrowser, signIn } from '../support/browser.js';
import { OWNER, SPA } from '../support/fixtures.js';
import { VERIFIER } from '../support/protocol.js';
import { listen, serve } from '../support/server.js';

// The issuer is on localhost and these are on 127.0.0.1, which makes them other sites.
const elsewhere = await listen((_request, response) => response.end('elsewhere'));
const app = await listen(async (request, response) => {
  if (request.url.startsWith('/onward')) return response.writeHead(302, { location: elsewhere.origin }).end();
  const body = Buffer.concat(await request.toArray());
  response.writeHead(200, { 'content-type': 'text/plain' }).end(`${request.method} ${body}`);
});
const client = { ...SPA, redirect_uris: [`${app.origin}/cb`, `${app.origin}/onward`, 'myapp://callback'] };
const trusted = { ...client, client_id: 'trusted', trusted: true };
const server = await serve({ resources: [], clients: [client, trusted] });
const newPage = await launchBrowser();

async function atConsent(params) {
  const page = await newPage();
  await page.goto(server.authorizeUrl(client, { prompt: 'consent', ...params }));
  await signIn(page, OWNER);
  await page.waitForURL(/consent/);
  return page;
}

async function backAtApp(params) {
  const page = await atConsent(params);
  await page.getByRole('button', { name: 'Allow' }).click();
  await page.waitForURL((url) => url.hostname === '127.0.0.1');
  return page;
}

function postFrom(page, url) {
  return page.evaluate((href) => {
    const { origin, pathname, searchParams } = new URL(href);
    const form = Object.assign(document.createElement('form'), { method: 'post', action: origin + pathname });
    for (const [name, value] of searchParams)
      form.append(Object.assign(document.createElement('input'), { name, value }));
    document.body.appendChild(form).submit();
  }, url);
}

test('a browser app gets its code, redeems it and reads userinfo from its own origin', async () => {
  const page = await backAtApp();
  const claims = await page.evaluate(
    async ([issuer, code_verifier]) => {
      const code = new URLSearchParams(location.search).get('code');
      const body = new URLSearchParams({ grant_type: 'authorization_code', client_id: 'spa', code, code_verifier });
      const { access_token } = await (await fetch(`${issuer}/oauth2/token`, { method: 'POST', body })).json();
      return (
        await fetch(`${issuer}/oauth2/userinfo`, { headers: { authorization: `Bearer ${access_token}` } })
      ).json();
    },
    [server.issuer, VERIFIER],
  );
  expect(claims.email).toBe(OWNER.email);
});

test('consent ends at a callback that redirects to yet another origin', async () => {
  expect((await backAtApp({ redirect_uri: `${app.origin}/onward` })).url()).toBe(`${elsewhere.origin}/`);
});

test("consent ends at a native app's scheme", async () => {
  const page = await atConsent({ redirect_uri: 'myapp://callback' });
  const leaving = page.waitForEvent('request', (request) => request.url().startsWith('myapp:'));
  await page.getByRole('button', { name: 'Allow' }).click({ noWaitAfter: true });
  expect((await leaving).url()).toMatch(/^myapp:\/\/callback\?code=/);
  expect(page.violations).toEqual([]);
});

test('form_post submits itself under its CSP', async () => {
  const page = await backAtApp({ response_mode: 'form_post' });
  expect(await page.innerText('body')).toMatch(/^POST code=.*state=the-state/);
});

test("another site's POST finds the session at authorize, and cannot end it at logout", async () => {
  const page = await backAtApp();
  await postFrom(page, server.url('/oauth2/logout/confirm', { csrf: 'a guess' }));
  await page.getByRole('alert').waitFor();
  await page.goto(app.origin);
  await postFrom(page, server.authorizeUrl(trusted, { prompt: 'none', state: 'posted' }));
  await page.waitForURL(/state=posted/);
  expect(new URL(page.url()).searchParams.has('code')).toBe(true);
});

test('the login page does not show in a frame', async () => {
  const page = await newPage();
  await page.goto(app.origin);
  await page.setContent(`<iframe src="${server.url('/oauth2/login')}"></iframe>`);
  expect(page.frames().map((frame) => frame.url())).toEqual([
    `${app.origin}/`,
    expect.stringMatching(/^chrome-error:/),
  ]);
});
