import type { Context } from 'koa';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import { builtInModule } from '../built-in.js';
import { fillPanels } from '../contributions.js';
import type { Services } from '../services.js';
import { connectedAppRoutes } from './connected-apps.js';
import { accountRoute, renderAccountPage } from './page.js';

export const accountModule = builtInModule({
  name: 'account',
  routes: (services) => [
    panelPage(services, 'profile'),
    panelPage(services, 'security'),
    ...connectedAppRoutes(services),
  ],
  contributes: () => ({
    accountPages: [
      { route: 'account.profile', label: phrase('account.profile.title'), order: 10 },
      { route: 'account.security', label: phrase('account.security.title'), order: 20 },
      { route: 'account.home', label: phrase('account.apps.title'), order: 40 },
    ],
  }),
});

/** A page that is made of what the modules contribute to it. */
function panelPage(services: Services, place: 'profile' | 'security'): Route {
  const name = `account.${place}`;
  async function showPanels(ctx: Context): Promise<void> {
    const panels = await fillPanels(services.contributions[place], ctx);
    renderAccountPage(services, ctx, 'account/panels', { section: name, title: phrase(`${name}.title`), panels });
  }
  return accountRoute(services, { name, methods: ['GET'], path: `/${place}` }, showPanels);
}
