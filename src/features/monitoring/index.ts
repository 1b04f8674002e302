// The endpoints for operators' tools: the liveness and readiness probes, and the Prometheus metrics.

import type { Context } from 'koa';
import type { ServerContext } from '../../modules/context.js';
import { feature } from '../../modules/feature.js';
import { equalInConstantTime } from '../../platform/crypto/digest.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';

export const monitoring = feature({
  name: 'monitoring',
  routes: (deps) => [...probeRoutes(deps), ...metricsRoutes(deps)],
});

function metricsRoutes({ metrics, settings }: Pick<ServerContext, 'metrics' | 'settings'>): Route[] {
  if (!metrics) return [];
  const { token } = settings.metrics;
  const scrape = async (ctx: Context): Promise<void> => {
    if (token) requireToken(ctx, token);
    ctx.set({ 'Cache-Control': 'no-store', 'Content-Type': metrics.contentType });
    ctx.body = await metrics.scrape();
  };
  return [{ name: 'metrics.scrape', methods: ['GET'], path: '/metrics', audience: 'program', chain: [scrape] }];
}

function requireToken(ctx: Context, token: string): void {
  const [, given] = /^bearer +(.+)/i.exec(ctx.get('authorization')) ?? [];
  if (given && equalInConstantTime(given, token)) return;
  throw new Refusal(401, given ? 'invalid_token' : 'unauthorized', 'Send metrics.token as a Bearer token.', {
    headers: { 'WWW-Authenticate': given ? 'Bearer error="invalid_token"' : 'Bearer' },
  });
}

/** `/healthz` says that the process answers; `/readyz` that its database does too, and is not read-only. */
function probeRoutes({ database }: Pick<ServerContext, 'database'>): Route[] {
  function healthy(ctx: Context): void {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = { status: 'ok' };
  }
  async function ready(ctx: Context): Promise<void> {
    // This statement locks no row and writes nothing, but a read-only database refuses it.
    await database.query('select from grantry.changes where false for update');
    healthy(ctx);
  }
  return [
    { name: 'probes.health', methods: ['GET'], path: '/healthz', audience: 'program', chain: [healthy] },
    { name: 'probes.ready', methods: ['GET'], path: '/readyz', audience: 'program', chain: [ready] },
  ];
}
