// The demo that `--demo` adds: a page that walks through the code flow, and a small API. fixtures.ts has its clients,
// resource and account, and client.ts makes the requests that the page shows. This file has the routes.

import type { Context } from 'koa';
import { PATHS } from '../../core/paths.js';
import { apiKey, authenticate, bearer, requireScope } from '../../guard/index.js';
import { type Feature, feature } from '../../modules/feature.js';
import { browserId } from '../../platform/http/browser.js';
import { csrfToken, hasValidCsrfToken } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import { named, type Route } from '../../platform/http/routes.js';
import type { Web } from '../../platform/http/web.js';
import { createDemoClient, type DemoRun } from './client.js';
import { DEMO_APP, DEMO_SCOPE, DEMO_SERVICE, DEMO_USER, type Demo } from './fixtures.js';

export { clientCredentialsCurl } from './client.js';
export { createDemo, DEMO_USER, type Demo, withDemoAccount, withDemoClients, withDemoIfNamed } from './fixtures.js';

const MAX_RUNS = 200;

export const demoModule = (demo: Demo): Feature =>
  feature({ name: 'demo', routes: ({ web }) => demoRoutes(web, demo) });

function demoRoutes(web: Web, demo: Demo): Route[] {
  const { site, pages } = web;
  const client = createDemoClient(site, demo);
  // Runs are kept by browser id and only in memory, because their tokens must not reach the database.
  const runs = new Map<string, DemoRun>();
  const wayBack = { href: demo.pageUrl, label: 'Return to the demo' };
  const refusal = (message: string): Refusal => new Refusal(400, 'invalid_request', message, { wayBack });

  function show(ctx: Context): void {
    const logoutUrl = site.url(PATHS.logout, { client_id: DEMO_APP, post_logout_redirect_uri: demo.pageUrl });
    const page = { title: 'Demo', wide: true, email: DEMO_USER.email, logoutUrl, csrf: csrfToken(web, ctx) };
    pages.render(ctx, 'demo/tour', { ...page, tour: runs.get(browserId(site, ctx)) });
  }

  function start(ctx: Context): void {
    const run = client.start();
    const [oldest] = runs.keys();
    if (oldest && runs.size >= MAX_RUNS) runs.delete(oldest);
    runs.set(browserId(site, ctx), run);
    seeOther(ctx, run.request.url);
  }

  async function callback(ctx: Context): Promise<void> {
    const params = await readParams(ctx);
    const run = runs.get(browserId(site, ctx));
    if (!run || params.get('state') !== run.request.params.state || params.get('iss') !== site.issuer)
      throw refusal('This answer is not for the demo that is open in this browser.');
    // A reload must not redeem the code again, which would revoke the tokens.
    if (!run.callback) await client.finish(run, params);
    seeOther(ctx, demo.pageUrl);
  }

  async function perform(ctx: Context): Promise<void> {
    const form = await readParams(ctx);
    const run = runs.get(browserId(site, ctx));
    if (!run || !hasValidCsrfToken(web, ctx, form)) throw refusal('The server has forgotten this run of the demo.');
    const step = form.get('step') ?? '';
    await client.perform(run, step);
    seeOther(ctx, `${site.url('/demo', { step })}#${encodeURIComponent(step)}`);
  }

  function greet(ctx: Context): void {
    const { identity, scopes, clientId } = ctx.state.user;
    ctx.body = { greeting: `Hello, ${identity}`, client: clientId, scopes };
  }

  const service = { id: DEMO_SERVICE, secret: demo.serviceSecret };
  // Plain HTTP is allowed, because the issuer is this same server.
  const api = { issuer: site.issuer, audience: demo.api, client: service, allowHttp: true };
  const guard = [
    named('authenticate', authenticate([bearer(api), apiKey(api)], { metadata: false })),
    named('requireScope', requireScope(DEMO_SCOPE)),
  ];
  return [
    { name: 'demo.tour', methods: ['GET'], path: '/demo', audience: 'person', chain: [show] },
    { name: 'demo.step', methods: ['POST'], path: '/demo', audience: 'person', chain: [perform] },
    { name: 'demo.start', methods: ['GET'], path: '/demo/start', audience: 'person', chain: [start] },
    { name: 'demo.callback', methods: ['GET'], path: '/demo/callback', audience: 'person', chain: [callback] },
    { name: 'demo.api', methods: ['GET'], path: '/demo/api', audience: 'program', chain: [...guard, greet] },
  ];
}
