// Access and ID tokens: getting them as a service, checking them, and revoking them.
import { createLocalJWKSet, decodeJwt, errors, jwtVerify } from 'jose';
import { INTROSPECTOR, WORKER } from '../../support/fixtures.js';
import { idOf } from '../history.js';
import { BANK, bankKey } from '../stack/settings.js';
import { contest, insist } from './patience.js';

const SCOPE = { scope: 'invoices:read' };

const expiryOf = (jwt) => decodeJwt(jwt).exp * 1000;

export function introspect({ server, record }, token, facts, op = 'introspect') {
  const send = () => server.post('/oauth2/introspect', INTROSPECTOR, { token });
  return record(op, facts, send, ({ body }) => ({ ok: body.active }));
}

/** As an API does that has only the published keys. */
function verify({ server, record }, jwt) {
  async function read({ body: jwks }) {
    const options = { issuer: server.issuer, currentDate: new Date() };
    try {
      const { alg, kid } = (await jwtVerify(jwt, createLocalJWKSet(jwks), options)).protectedHeader;
      // The keys that sign are listed first.
      return { isRetiring: jwks.keys.find((key) => key.alg === alg).kid !== kid };
    } catch (error) {
      if (error instanceof errors.JOSEError) return { ok: false, error: error.code };
      throw error;
    }
  }
  return record('verify', { expires: expiryOf(jwt) }, () => server.request('/oauth2/jwks'), read);
}

/** Keeps the tokens of a response, to be checked at any later time. */
export function hold(actor, about, { access_token, id_token }) {
  const expires = expiryOf(access_token);
  actor.keep(() => introspect(actor, access_token, { about, expires }), expires);
  const jwt = actor.random.pick([access_token, id_token ?? access_token]);
  actor.keep(() => verify(actor, jwt), expiryOf(jwt));
}

/** Revokes `token`, and at once asks after `accessToken`, which must have died with it. */
export async function revoke(actor, { client, about, token, accessToken }) {
  const { grant_id, jti } = decodeJwt(accessToken);
  const expires = expiryOf(accessToken);
  const facts = { revokes: about, listedAs: grant_id ?? jti, expires };
  await insist(actor, () => actor.record('revoke', facts, () => actor.server.revoke(client, token)));
  await introspect(actor, accessToken, { about, expires });
}

export async function serviceToken(actor) {
  const { server, record, random, app } = actor;
  const { ok, body } = await record('client credentials', {}, () => server.clientCredentials(app, SCOPE));
  if (!ok) return;
  const { access_token: token } = body;
  hold(actor, idOf(token), body);
  if (random.chance(0.3)) await revoke(actor, { client: app, about: idOf(token), token, accessToken: token });
}

export async function raceProof(actor) {
  const { server, record } = actor;
  const proof = await bankKey.dpop(server.url('/oauth2/token'));
  const send = () => server.post('/oauth2/token', WORKER, { grant_type: 'client_credentials', ...SCOPE }, proof);
  await contest(actor, () => record('prove', { spends: 'DPoP proof', value: idOf(proof.dpop) }, send));
}

export async function raceAssertion(actor) {
  const { server, record } = actor;
  const assertion = await bankKey.assertion(BANK.client_id, server.issuer);
  const facts = { spends: 'client assertion', value: idOf(assertion.client_assertion) };
  await contest(actor, () => record('assert', facts, () => server.clientCredentials(BANK, { ...SCOPE, ...assertion })));
}
