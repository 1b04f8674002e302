import type { Context } from 'koa';
import { builtInModule } from '../../modules/built-in.js';
import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';

export const probesModule = builtInModule({ name: 'probes', routes: probeRoutes });

/** `/healthz` says that the process answers; `/readyz` that its database does too, and is not read-only. */
function probeRoutes({ database }: Services): Route[] {
  function healthy(ctx: Context): void {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = { status: 'ok' };
  }
  async function ready(ctx: Context): Promise<void> {
    // It locks no row and writes nothing, but a read-only transaction refuses it.
    await database.query('select from grantry.changes where false for update');
    healthy(ctx);
  }
  return [
    { name: 'probes.health', methods: ['GET'], path: '/healthz', audience: 'program', chain: [healthy] },
    { name: 'probes.ready', methods: ['GET'], path: '/readyz', audience: 'program', chain: [ready] },
  ];
}
