import { createHash } from 'node:crypto';
import { createAgent } from './agent.js';
import { DEVICE_CODE, OWNER, SHOP } from './fixtures.js';

export const VERIFIER = 'a-code-verifier-that-is-long-enough-for-rfc-7636';
const CHALLENGE = createHash('sha256').update(VERIFIER).digest('base64url');

/** Leaves out what is undefined, and repeats a parameter for each item of a list. */
export function toParams(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value ?? []].flat().map((item) => [name, item]));
  return new URLSearchParams(pairs);
}

export function basic({ client_id, client_secret }) {
  return `Basic ${btoa(`${encodeURIComponent(client_id)}:${encodeURIComponent(client_secret)}`)}`;
}

export async function toAnswer(response) {
  const text = await response.text();
  const isJson = /json/.test(response.headers.get('content-type') ?? '');
  return { status: response.status, headers: response.headers, body: isJson && text ? JSON.parse(text) : text };
}

/** Raw requests to a server, for tests that look at exact answers. */
export function protocolOf(issuer) {
  const url = (path, params) => `${issuer.replace(/\/$/, '')}${path}${params ? `?${toParams(params)}` : ''}`;
  const request = async (path, init) => toAnswer(await fetch(url(path), { redirect: 'manual', ...init }));

  const post = (path, client, form, headers = {}) =>
    request(path, {
      method: 'POST',
      headers: { ...(client?.client_secret && { authorization: basic(client) }), ...headers },
      body: toParams({ ...(client && !client.client_secret && { client_id: client.client_id }), ...form }),
    });

  const authorizeUrl = (client = SHOP, params = {}) =>
    url('/oauth2/authorize', {
      response_type: 'code',
      client_id: client.client_id,
      redirect_uri: client.redirect_uris[0],
      scope: 'openid email invoices:read',
      state: 'the-state',
      code_challenge: CHALLENGE,
      code_challenge_method: 'S256',
      ...params,
    });

  const redeem = (client, code, form) =>
    post('/oauth2/token', client, {
      grant_type: 'authorization_code',
      code,
      redirect_uri: client.redirect_uris[0],
      code_verifier: VERIFIER,
      ...form,
    });

  async function code(client = SHOP, params = {}, { user = OWNER, agent = createAgent() } = {}) {
    const page = await agent.complete(authorizeUrl(client, params), user);
    if (!page.answer?.code) throw new Error(`No code: ${page.status} ${page.location ?? page.text}`);
    return page.answer.code;
  }

  return {
    issuer,
    url,
    request,
    post,
    authorizeUrl,
    code,
    redeem,
    tokens: async (client = SHOP, params, options) => (await redeem(client, await code(client, params, options))).body,
    refresh: (client, refresh_token, form) =>
      post('/oauth2/token', client, { grant_type: 'refresh_token', refresh_token, ...form }),
    clientCredentials: (client, form) => post('/oauth2/token', client, { grant_type: 'client_credentials', ...form }),
    startDevice: async (client, form) => (await post('/oauth2/device/authorize', client, form)).body,
    poll: (client, { device_code }) => post('/oauth2/token', client, { grant_type: DEVICE_CODE, device_code }),
    push: (client, params, headers) =>
      post('/oauth2/par', client, Object.fromEntries(new URL(authorizeUrl(client, params)).searchParams), headers),
    introspect: async (client, token, form) => (await post('/oauth2/introspect', client, { token, ...form })).body,
    revoke: (client, token, form) => post('/oauth2/revoke', client, { token, ...form }),
    userinfo: (token) => request('/oauth2/userinfo', { headers: { authorization: `Bearer ${token}` } }),
  };
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
