// Upstream providers on loopback: a second Grantry, and a small one that says whatever a test tells it to.
import { randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { createAgent } from './agent.js';
import { MEMBER, OWNER } from './fixtures.js';
import { freePort, listen, serve } from './server.js';

const CREDENTIALS = { client_id: 'downstream', client_secret: 'the secret+of/the-downstream server' };
const password = 'an upstream password';

export const NEWCOMER = { id: 'up-1', email: 'new@corp.example', emailVerified: true, name: 'New Comer', password };
export const OWNER_THERE = { id: 'up-2', email: OWNER.email, emailVerified: true, password };
export const MEMBER_THERE = { id: 'up-3', email: MEMBER.email, emailVerified: true, password };

/** A Grantry that signs in through another, which it calls Corp. */
export async function servePair(provider = {}, settings = {}) {
  const port = await freePort();
  const redirect_uris = [`http://localhost:${port}/oauth2/providers/corp/callback`];
  const upstream = await serve({
    branding: { name: 'Corp' },
    clients: [{ ...CREDENTIALS, redirect_uris, trusted: true }],
    resources: [],
    users: [NEWCOMER, OWNER_THERE, MEMBER_THERE],
  });
  const providers = [{ id: 'corp', name: 'Corp', issuer: upstream.issuer, ...CREDENTIALS, ...provider }];
  return { upstream, server: await serve({ ...settings, port, providers }) };
}

export const now = () => Math.floor(Date.now() / 1000);

/** Signs everyone in at once, with `claims`. Each of its other fields makes it misbehave. */
export async function scriptedProvider(id = 'corp') {
  const { privateKey, publicKey } = await generateKeyPair('RS256');
  const { server, origin: issuer } = await listen();
  const codes = new Map();
  const script = {
    settings: { id, name: 'Corp', issuer, ...CREDENTIALS },
    paths: [],
    asked: [],
    issued: [],
    reset(changes = {}) {
      const none = { metadata: {}, answer: {}, broken: {}, key: privateKey, userinfo: {} };
      Object.assign(script, none, { paths: [], asked: [], claims: { sub: randomUUID() } }, changes);
    },
  };
  script.reset();

  const json = {
    '/.well-known/openid-configuration': () => ({
      issuer,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/token`,
      userinfo_endpoint: `${issuer}/userinfo`,
      jwks_uri: `${issuer}/jwks`,
      ...script.metadata,
    }),
    '/jwks': async () => ({ keys: [await exportJWK(publicKey)] }),
    '/userinfo': () => ({ sub: script.claims.sub, ...script.userinfo }),
    async '/token'(request) {
      script.tokenRequest = Object.fromEntries(new URLSearchParams(await text(request)));
      const { nonce } = codes.get(script.tokenRequest.code);
      const usual = { iss: issuer, aud: CREDENTIALS.client_id, iat: now(), exp: now() + 60, auth_time: now(), nonce };
      const jwt = new SignJWT({ ...usual, ...script.claims }).setProtectedHeader({ alg: 'RS256' });
      const tokens = { id_token: await jwt.sign(script.key), access_token: randomUUID(), refresh_token: randomUUID() };
      script.issued.push(...Object.values(tokens), script.tokenRequest.code_verifier);
      return { ...tokens, token_type: 'Bearer' };
    },
  };

  server.on('request', async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, issuer);
    script.paths.push(pathname);
    if (script.broken[pathname]) return script.broken[pathname](response);
    if (json[pathname])
      return response.setHeader('content-type', 'application/json').end(JSON.stringify(await json[pathname](request)));
    if (pathname !== '/authorize') return response.writeHead(404).end();
    const [asked, code] = [Object.fromEntries(searchParams), randomUUID()];
    script.asked.push(asked);
    codes.set(code, asked);
    const query = new URLSearchParams({ code, state: asked.state, ...script.answer });
    response.writeHead(303, { location: `${asked.redirect_uri}?${query}` }).end();
  });
  return script;
}

/** An agent that also follows redirects between the server and its provider. */
export function travellerTo(issuer) {
  const agent = createAgent();
  async function follow(first) {
    let page = await first;
    for (let hops = 0; page.location && [issuer, page.url.origin].includes(page.location.origin); hops++) {
      if (hops > 10) throw new Error(`Redirect loop at ${page.location}`);
      page = await agent.send(page.location);
      if (page.location?.pathname.endsWith('/corp/callback')) page = await agent.send(page.location);
    }
    return page;
  }
  const leave = (page) => agent.submit(page, {}, { holding: '/providers/corp/' });
  return {
    ...agent,
    follow,
    /** Presses the provider's button, and stops before the provider. */
    leave,
    /** Presses it, and goes on until a page or the client. */
    press: (page) => follow(leave(page)),
    /** Presses it, and returns the callback's URL without visiting it. */
    callbackFrom: async (page) => (await agent.send((await leave(page)).location)).location,
    /** Opens the link of the page that follows an unknown identity. */
    toLink: (page) => agent.visit(page.links.find((link) => link.includes('/confirm'))),
  };
}

/** Fills both tables, and returns the secrets of the trips. */
export async function useProvider(server, provider) {
  const agent = travellerTo(provider.settings.issuer);
  await agent.complete(server.url('/account'), MEMBER);
  const confirm = await agent.press(await agent.visit(server.url('/account/security')));
  await agent.submit(confirm, { decision: 'link' });
  const [{ state, nonce }] = provider.asked;
  return [...provider.issued, state, nonce, confirm.url.searchParams.get('ticket'), CREDENTIALS.client_secret];
}
