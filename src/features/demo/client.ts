// The demo's client. It speaks to the server over HTTP like any other, and keeps each exchange for the page to show.

import { createRemoteJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { PATHS } from '../../core/paths.js';
import { digest } from '../../platform/crypto/digest.js';
import { randomToken } from '../../platform/crypto/random.js';
import type { Site } from '../../platform/http/site.js';
import { asService, type Exchange, send, toCurl } from './exchange.js';
import { DEMO_APP, DEMO_SCOPE, DEMO_USER, type Demo } from './fixtures.js';

/** One visitor's way through the steps. */
export interface Tour {
  request: { url: string; curl: string; params: Record<string, string> };
  verifier: string;
  callback?: Record<string, string>;
  redemption?: Exchange;
  decoded?: { header: object; claims: object; idToken: object };
  tokens?: { access: string; refresh: string };
  api?: Exchange;
  refresh?: Exchange;
  introspection?: Exchange;
  revocation?: Exchange;
  afterRevocation?: Exchange;
}

interface DemoClient {
  start(): Tour;
  /** Redeems the code, and calls the API with the token. */
  finish(tour: Tour, callback: URLSearchParams): Promise<void>;
  perform(tour: Tour, step: string | null): Promise<void>;
}

export function createDemoClient(site: Site, demo: Demo): DemoClient {
  const keys = createRemoteJWKSet(new URL(site.url(PATHS.jwks)));
  const post = (path: string, form: Record<string, string>): Promise<Exchange> =>
    send({ url: site.url(path), form: { ...form, client_id: DEMO_APP } });
  const introspect = (token: string): Promise<Exchange> =>
    send({ url: site.url(PATHS.introspect), basic: asService(demo), form: { token } });
  const tokensOf = ({ status, body }: Exchange): Tour['tokens'] =>
    status === 200 ? { access: String(body?.access_token), refresh: String(body?.refresh_token) } : undefined;

  return {
    start(): Tour {
      const verifier = randomToken();
      const params = {
        response_type: 'code',
        client_id: DEMO_APP,
        redirect_uri: demo.callbackUrl,
        scope: `openid email ${DEMO_SCOPE}`,
        resource: demo.api,
        login_hint: DEMO_USER.email,
        state: randomToken(),
        code_challenge: digest(verifier),
        code_challenge_method: 'S256',
      };
      const url = site.url(PATHS.authorize, params);
      return { verifier, request: { url, curl: toCurl({ url }).replace('curl', 'curl -i'), params } };
    },

    async finish(tour, callback): Promise<void> {
      tour.callback = Object.fromEntries(callback);
      const code = callback.get('code');
      if (!code) return;
      const grant = { grant_type: 'authorization_code', code, code_verifier: tour.verifier };
      tour.redemption = await post(PATHS.token, { ...grant, redirect_uri: demo.callbackUrl });
      tour.tokens = tokensOf(tour.redemption);
      if (!tour.tokens) return;

      const { access } = tour.tokens;
      const idToken = await jwtVerify(String(tour.redemption.body?.id_token), keys, {
        issuer: site.issuer,
        audience: DEMO_APP,
      });
      tour.decoded = { header: decodeProtectedHeader(access), claims: decodeJwt(access), idToken: idToken.payload };
      tour.api = await send({ url: demo.api, bearer: access });
    },

    async perform(tour, step): Promise<void> {
      if (!tour.tokens) return;
      const { access, refresh } = tour.tokens;
      if (step === 'api') tour.api = await send({ url: demo.api, bearer: access });
      if (step === 'introspection') tour.introspection = await introspect(access);
      if (step === 'refresh') {
        tour.refresh = await post(PATHS.token, { grant_type: 'refresh_token', refresh_token: refresh });
        tour.tokens = tokensOf(tour.refresh) ?? tour.tokens;
      }
      if (step === 'revocation') {
        tour.revocation = await post(PATHS.revoke, { token: refresh });
        tour.afterRevocation = await introspect(access);
      }
    },
  };
}
