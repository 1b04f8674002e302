import type { Context } from 'koa';
import type { Route } from '../http/routes.js';
import { builtInModule } from './built-in.js';
import type { Services } from './services.js';

export const probesModule = builtInModule({ name: 'probes', routes: probeRoutes });

/** `/healthz` says that the process answers; `/readyz` that its database does too. */
function probeRoutes({ database }: Services): Route[] {
  function healthy(ctx: Context): void {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = { status: 'ok' };
  }
  async function ready(ctx: Context): Promise<void> {
    await database.query('select 1');
    healthy(ctx);
  }
  return [
    { name: 'probes.health', methods: ['GET'], path: '/healthz', audience: 'program', chain: [healthy] },
    { name: 'probes.ready', methods: ['GET'], path: '/readyz', audience: 'program', chain: [ready] },
  ];
}
