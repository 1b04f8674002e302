import type { Context } from 'koa';
import { builtInModule } from '../../modules/built-in.js';
import { fillPanels } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { apiKeysRoute } from '../api-keys/account-page.js';
import { offeredApis } from '../api-keys/key-choices.js';
import { signInOf } from '../login/dispatcher.js';
import { activityOf, activityRoute } from './activity.js';
import { connectedApps, connectedAppsRoute } from './connected-apps.js';
import { accountRoute, renderAccountPage } from './page.js';
import { passwordPanel, passwordRoute } from './password.js';
import { profileRoute } from './profile.js';
import { sessionsOf, sessionsRoute } from './sessions.js';
import { userDataRoute } from './user-data.js';

export const accountModule = builtInModule({
  name: 'account',
  routes: (services) => [
    homeRoute(services),
    profileRoute(services),
    securityRoute(services),
    passwordRoute(services),
    sessionsRoute(services),
    connectedAppsRoute(services),
    apiKeysRoute(services),
    activityRoute(services),
    userDataRoute(services),
  ],
  contributes: (services) => ({
    security: [passwordPanel(services)],
    accountPages: [
      { route: 'account.home', label: phrase('account.home.title'), order: 0 },
      { route: 'account.profile', label: phrase('account.profile.title'), order: 10 },
      { route: 'account.security', label: phrase('account.security.title'), order: 20 },
      { route: 'account.sessions', label: phrase('account.sessions.title'), order: 30 },
      { route: 'account.apps', label: phrase('account.apps.title'), order: 40 },
      {
        route: 'account.keys',
        label: phrase('account.keys.title'),
        order: 50,
        onlyIf: () => offeredApis(services).length > 0,
      },
      { route: 'account.activity', label: phrase('account.activity.title'), order: 60 },
      { route: 'account.data', label: phrase('account.data.title'), order: 70 },
    ],
  }),
});

function homeRoute(services: Services): Route {
  async function showOverview(ctx: Context): Promise<void> {
    const { user } = signInOf(ctx);
    renderAccountPage(services, ctx, 'account/home', {
      section: 'account.home',
      title: phrase('account.home.title'),
      sessions: (await sessionsOf(services, user.id)).length,
      apps: (await connectedApps(services, ctx)).length,
      activity: (await activityOf(services, user.id, { limit: 4 })).items,
    });
  }
  return accountRoute(services, { name: 'account.home', methods: ['GET'], path: '' }, showOverview);
}

/** It is made of what the modules contribute. */
function securityRoute(services: Services): Route {
  async function showPanels(ctx: Context): Promise<void> {
    const panels = await fillPanels(services.contributions.security, ctx);
    const page = { section: 'account.security', title: phrase('account.security.title'), panels };
    renderAccountPage(services, ctx, 'account/security', page);
  }
  return accountRoute(services, { name: 'account.security', methods: ['GET'], path: '/security' }, showPanels);
}
