export const API = 'https://api.example';
export const REPORTS = 'https://reports.example/v1';
export const CALLBACK = 'https://shop.example/callback';
export const SECRET = 'Zq3v8Kx1Lm5Rt7Yw9Bn2Cd4Fg6Hj0PsU-for-tests';

export const OWNER = {
  id: 'user-1',
  email: 'owner@example.com',
  emailVerified: true,
  username: 'owner',
  name: 'Test Owner',
  password: 'the owner’s caf\u00e9 password',
  roles: ['admin'],
  details: { phone_number: '+1 555 0100', given_name: 'Test', salary: 1 },
};
export const MEMBER = { id: 'user-2', email: 'member@example.com', password: 'the member password' };

const forUsers = { grant_types: ['authorization_code', 'refresh_token'], redirect_uris: [CALLBACK] };
export const SHOP = {
  ...forUsers,
  client_id: 'shop',
  client_name: 'Shop',
  client_secret: 'shop-secret-for-tests',
  redirect_uris: [CALLBACK, `${CALLBACK}?tenant=7`],
  post_logout_redirect_uris: ['https://shop.example/bye?from=logout'],
  scope: 'openid profile email phone invoices:read invoices:write reports:read',
};
export const SPA = {
  ...forUsers,
  client_id: 'spa',
  token_endpoint_auth_method: 'none',
  redirect_uris: ['https://spa.example/cb', 'http://127.0.0.1/cb', 'myapp://callback'],
  allowedOrigins: ['https://cdn.spa.example'],
  scope: 'openid email invoices:read',
};
export const FIRST_PARTY = {
  ...forUsers,
  client_id: 'first-party',
  client_secret: 'first-party-secret-for-tests',
  trusted: true,
  scope: 'openid email invoices:read',
};
export const WORKER = {
  client_id: 'worker',
  client_secret: 'a+b/c=:d%',
  grant_types: ['client_credentials'],
  scope: 'invoices:read invoices:write reports:read',
};
export const INTROSPECTOR = { client_id: 'billing-api', client_secret: 'billing-secret-for-tests', grant_types: [] };

export const SETTINGS = {
  secret: SECRET,
  log: { level: 'silent' },
  resources: [
    {
      id: API,
      name: 'Billing',
      default: true,
      scopes: { 'invoices:read': 'See your invoices', 'invoices:write': 'Change your invoices' },
      introspectors: [INTROSPECTOR.client_id],
    },
    { id: REPORTS, scopes: { 'reports:read': 'See your reports' }, signingAlg: 'ES256' },
  ],
  clients: [SHOP, SPA, FIRST_PARTY, WORKER, INTROSPECTOR],
  users: [OWNER, MEMBER],
};

export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
export const TV = {
  client_id: 'tv',
  client_name: 'Living room TV',
  token_endpoint_auth_method: 'none',
  grant_types: [DEVICE_CODE, 'refresh_token'],
  scope: 'openid email invoices:read',
};
