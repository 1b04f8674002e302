// All that makes the app an OAuth provider.
import Router from '@koa/router';
import { createAuthorizationServer, sqlUserSource } from 'grantry';
import { database, pool, table } from './database.js';

const rolesQuery = `select role from ${table} where id = $1`;
export const oauth = await createAuthorizationServer({
  issuer: `http://localhost:${process.env.PORT ?? 3000}`,
  database: pool,
  dataDir: '.grantry/ledger',
  secret: process.env.GRANTRY_SECRET,
  branding: { name: 'Ledger' },
  userSource: sqlUserSource({ database, table, activeColumn: 'active', rolesQuery }),
  resources: [{ id: 'https://api.example.com', scopes: { 'invoices:read': 'See your invoices' } }],
  clients: [
    {
      client_id: 'report-tool',
      client_name: 'Report tool',
      token_endpoint_auth_method: 'none',
      redirect_uris: ['http://127.0.0.1/callback'],
      scope: 'openid email invoices:read',
    },
  ],
});

function login(ctx, next) {
  const request = ctx.state.authorizationRequest;
  const { user } = ctx.session;
  if (!user || request.needsLogin(user.authTime)) {
    return ctx.redirect(`/login?next=${encodeURIComponent(request.resumeUrl)}`);
  }
  request.setUser(user);
  return next();
}

const chain = [oauth.session(), oauth.validateAuthorization(), login, oauth.consent(), oauth.authorizationHandler()];
export const router = new Router().all('/oauth2/authorize', ...chain).post('/oauth2/token', oauth.tokenHandler());
