import { OPS } from '../../support/admin-api.js';
import { SETTINGS, TV, WORKER } from '../../support/fixtures.js';
import { clientKey } from '../../support/proofs.js';

/** In seconds. It is the default. */
export const REFRESH_GRACE = 10;

export const bankKey = await clientKey();
export const BANK = {
  ...WORKER,
  client_id: 'bank',
  client_secret: undefined,
  token_endpoint_auth_method: 'private_key_jwt',
  jwks: bankKey.jwks,
};

// Every client comes from one address.
const LIMITS = [
  'perAccountAndAddress',
  'perAccount',
  'perAddress',
  'clientFailures',
  'pendingAuthorizations',
  'mailsPerAddress',
];

export const settingsFor = (issuer, smtp) => ({
  issuer,
  trustedProxies: 1,
  log: { level: 'error' },
  mail: { url: smtp.url },
  resources: SETTINGS.resources,
  users: SETTINGS.users,
  clients: [...SETTINGS.clients, TV, OPS, BANK],
  // Short, so that new keys sign and tokens expire during a run.
  keys: { publishAhead: '3s' },
  tokens: { accessTtl: '3m', idTtl: '3m', refreshGrace: REFRESH_GRACE },
  throttle: Object.fromEntries(LIMITS.map((name) => [name, 1_000_000_000])),
});
