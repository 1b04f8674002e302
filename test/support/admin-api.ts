import { CALLBACK } from './fixtures.js';

export const READ = 'grantry:read';
export const WRITE = 'grantry:write';

export const OPS = {
  client_id: 'ops',
  client_secret: 'ops-secret-for-tests',
  admin: true,
  grant_types: ['client_credentials', 'authorization_code', 'refresh_token'],
  redirect_uris: [CALLBACK],
  scope: `openid invoices:read ${READ} ${WRITE}`,
};

export const adminToken = async (server, scope = WRITE, client = OPS) =>
  (await server.clientCredentials(client, { scope })).body.access_token;

/** Calls the admin API, as in `api('POST /users', { … })`. A body that is text is sent as it is. */
export const apiAs = (server, token) => (route, body, headers) => {
  const [method, path] = route.split(' ');
  return server.request(`/admin/api/v1${path}`, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
      ...headers,
    },
    body: typeof body === 'object' ? JSON.stringify(body) : body,
  });
};
