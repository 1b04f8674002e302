// The developer portal: users register apps of their own, within what the operator allows.
import type { Context } from 'koa';
import { viewOf } from '../../core/clients/rules.js';
import { builtInModule } from '../../modules/built-in.js';
import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { noSuchPage } from '../account/form-page.js';
import { accountRoute, renderAccountPage } from '../account/page.js';
import { signInOf } from '../login/dispatcher.js';
import { appRoute } from './app-page.js';
import { appsOf, isDeveloper } from './apps.js';
import { registerRoute } from './register.js';

export const portalModule = builtInModule({
  name: 'portal',
  routes: (services) =>
    services.settings.portal.enabled ? [listRoute(services), registerRoute(services), appRoute(services)] : [],
  contributes: (services) => ({
    accountPages: [
      { route: 'portal.apps', label: phrase('portal.title'), order: 80, onlyIf: (ctx) => isDeveloper(services, ctx) },
    ],
    userData: [{ name: 'developerApps', read: async (userId) => (await appsOf(services, userId)).map(viewOf) }],
  }),
});

function listRoute(services: Services): Route {
  async function showApps(ctx: Context): Promise<void> {
    if (!isDeveloper(services, ctx)) throw noSuchPage(services);
    renderAccountPage(services, ctx, 'portal/apps', {
      section: 'portal.apps',
      title: phrase('portal.title'),
      apps: await appsOf(services, signInOf(ctx).user.id),
      most: services.settings.portal.appsPerUser,
    });
  }
  return accountRoute(services, { name: 'portal.apps', methods: ['GET'], path: '/developer' }, showApps);
}
