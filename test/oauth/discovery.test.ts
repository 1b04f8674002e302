import { expect, test } from 'vitest';
import { DEVICE_CODE, OWNER, SETTINGS, SHOP } from '../support/fixtures.js';
import { embed } from '../support/server.js';

const STANDING = ['authorization_code', 'refresh_token', DEVICE_CODE, 'client_credentials'];
const OPTIONAL = ['password', 'implicit', 'urn:ietf:params:oauth:grant-type:token-exchange', 'urn:example:own'];

async function start(options) {
  const server = await embed((app, oauth) => app.use(oauth.routes()), {
    grants: { 'urn:example:own': () => {} },
    ...options,
  });
  return { server, metadata: (await server.request('/.well-known/openid-configuration')).body };
}

test('what is switched off is neither listed nor served', async () => {
  const { server, metadata } = await start({
    clients: [...SETTINGS.clients, { ...SHOP, client_id: 'off', grant_types: OPTIONAL, disabled: true }],
  });
  expect(metadata).toMatchObject({ grant_types_supported: STANDING, response_types_supported: ['code'] });
  expect(Object.keys(metadata).filter((name) => /registration|metadata_document/.test(name))).toEqual([]);
  expect((await server.request('/oauth2/register', { method: 'POST' })).status).toBe(404);
  for (const grant_type of OPTIONAL) {
    const form = { grant_type, username: OWNER.email, password: OWNER.password };
    expect((await server.post('/oauth2/token', SHOP, form)).body.error).toBe('unsupported_grant_type');
  }
  const { headers } = await fetch(server.authorizeUrl(SHOP, { response_type: 'token' }), { redirect: 'manual' });
  expect(headers.get('location')).toContain('#error=unsupported_response_type');
});

test('what is switched on is listed, and every listed endpoint is served', async () => {
  const { metadata } = await start({
    clients: [...SETTINGS.clients, { ...SHOP, client_id: 'on', grant_types: OPTIONAL }],
    registration: { enabled: true, metadataDocuments: true },
  });
  expect(metadata).toMatchObject({
    grant_types_supported: [...STANDING, ...OPTIONAL],
    response_types_supported: ['code', 'token'],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'],
    client_id_metadata_document_supported: true,
    backchannel_logout_supported: true,
    dpop_signing_alg_values_supported: expect.arrayContaining(['ES256']),
  });
  expect(JSON.stringify(metadata)).not.toMatch(/HS256/);
  const endpoints = Object.keys(metadata).filter((name) => /_(endpoint|uri)$/.test(name));
  expect(endpoints).toEqual(
    expect.arrayContaining([
      'registration_endpoint',
      'device_authorization_endpoint',
      'pushed_authorization_request_endpoint',
    ]),
  );
  for (const name of endpoints) expect((await fetch(metadata[name])).status, name).not.toBe(404);
});
