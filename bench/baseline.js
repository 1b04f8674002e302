// The yardstick: stock oidc-provider, with a plain one-table adapter that also holds its clients.
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';
import pg from 'pg';
import { API, CLIENT, OPAQUE_API, SCOPE } from './fixtures.js';

const { DATABASE_URL, PORT, CLIENT_SECRET } = process.env;
const pool = new pg.Pool({ connectionString: DATABASE_URL });
await pool.query(`
  create table models (
    kind text, id text, payload jsonb not null, grant_id text, uid text, expires_at timestamptz, primary key (kind, id));
  create index on models (grant_id);
  create index on models (uid)`);

function adapter(kind) {
  const first = async (column, value) =>
    (await pool.query(`select payload from models where kind = $1 and ${column} = $2`, [kind, value])).rows[0]?.payload;
  return {
    find: (id) => first('id', id),
    findByUid: (uid) => first('uid', uid),
    upsert: (id, payload, seconds) =>
      pool.query(
        `insert into models values ($1, $2, $3, $4, $5, now() + make_interval(secs => $6))
         on conflict (kind, id) do update set payload = $3, expires_at = excluded.expires_at`,
        [kind, id, payload, payload.grantId, payload.uid, seconds],
      ),
    consume: (id) =>
      pool.query('update models set payload = payload || $3 where kind = $1 and id = $2', [
        kind,
        id,
        { consumed: Math.floor(Date.now() / 1000) },
      ]),
    destroy: (id) => pool.query('delete from models where kind = $1 and id = $2', [kind, id]),
    revokeByGrantId: (id) => pool.query('delete from models where kind = $1 and grant_id = $2', [kind, id]),
  };
}
await adapter('Client').upsert(CLIENT.client_id, { ...CLIENT, client_secret: CLIENT_SECRET });

const newKey = (...kind) => generateKeyPairSync(...kind).privateKey.export({ format: 'jwk' });
const [minutes, days] = [60, 86_400];

new Provider(`http://127.0.0.1:${PORT}`, {
  adapter,
  jwks: { keys: [newKey('ed25519'), newKey('rsa', { modulusLength: 2048 })] },
  routes: { authorization: '/oauth2/authorize', token: '/oauth2/token', introspection: '/oauth2/introspect' },
  features: {
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      defaultResource: () => API,
      useGrantedResource: () => true,
      getResourceServerInfo: (_ctx, audience) => ({
        scope: SCOPE,
        accessTokenFormat: audience === OPAQUE_API ? 'opaque' : 'jwt',
        jwt: { sign: { alg: 'EdDSA' } },
      }),
    },
  },
  findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  expiresWithSession: () => false,
  ttl: {
    ...{ AccessToken: 10 * minutes, ClientCredentials: 10 * minutes, IdToken: 60 * minutes, Interaction: 60 * minutes },
    ...{ RefreshToken: 30 * days, Grant: 30 * days, Session: 30 * days },
  },
}).listen(Number(PORT), '127.0.0.1');
