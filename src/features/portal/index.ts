// The developer portal, where users register apps within what the operator allows. This file lists a user's apps,
// register.ts adds one and app-page.ts edits one. Both validate the form in metadata.ts, and apps.ts holds the SQL. An
// operator approves an app in approval.ts.

import type { Context } from 'koa';
import { viewOf } from '../../core/clients/rules.js';
import { checkScopes } from '../../core/settings/references.js';
import type { ServerContext } from '../../modules/context.js';
import { feature } from '../../modules/feature.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { type AccountPageDeps, accountRoute, noSuchPage, renderAccountPage } from '../account/index.js';
import { signInOf } from '../login/index.js';
import { appRoute } from './app-page.js';
import { APPROVAL_OPERATIONS, approvalScreen } from './approval.js';
import { appsOf, isDeveloper } from './apps.js';
import { registerRoute } from './register.js';
import { PORTAL_SETTINGS } from './settings.js';

export type PortalDeps = AccountPageDeps &
  Pick<ServerContext, 'issuer' | 'log' | 'changes' | 'audit' | 'resources' | 'perform'>;

export const portal = feature({
  name: 'portal',
  settings: () => PORTAL_SETTINGS,
  checkSettings: (settings) => checkScopes(settings, ['portal', 'scopes'], settings.portal.scopes),
  publicSettings: ['portal'],
  operations: () => APPROVAL_OPERATIONS,
  screens: () => [approvalScreen],
  routes: (deps) => (deps.settings.portal.enabled ? [listRoute(deps), registerRoute(deps), appRoute(deps)] : []),
  accountPages: (deps) => [
    { route: 'portal.apps', label: 'portal.title', order: 80, onlyIf: (user) => isDeveloper(deps, user) },
  ],
  hooks: (deps) => ({ exportUserData: async ({ id }) => ({ developerApps: (await appsOf(deps, id)).map(viewOf) }) }),
});

function listRoute(deps: PortalDeps): Route {
  async function showApps(ctx: Context): Promise<void> {
    if (!isDeveloper(deps, signInOf(ctx).user)) throw noSuchPage(deps);
    renderAccountPage(deps, ctx, 'portal/apps', {
      section: 'portal.apps',
      title: phrase('portal.title'),
      apps: await appsOf(deps, signInOf(ctx).user.id),
      most: deps.settings.portal.appsPerUser,
    });
  }
  return accountRoute(deps, { name: 'portal.apps', methods: ['GET'], path: '/developer' }, showApps);
}
