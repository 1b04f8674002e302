import type { Context } from 'koa';
import { PATHS } from '../core/paths.js';
import type { Route } from '../platform/http/routes.js';
import { builtInModule } from './built-in.js';

/** What all pages share: the layout, the partials, the error page, and the route of every module's assets. */
export const coreModule = builtInModule({
  name: 'core',
  routes({ web }): Route[] {
    const asset = (ctx: Context): Promise<void> => web.pages.assets.serve(ctx, ctx.params.name);
    return [
      { name: 'core.asset', methods: ['GET'], path: `${PATHS.assets}/*name`, audience: 'program', chain: [asset] },
    ];
  },
});
