// The page on which users see the clients that they have authorized, and withdraw their consent.

import type { Context } from 'koa';
import { withdrawConsent } from '../../core/grants/consents.js';
import { describeScope } from '../../core/resources/resources.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/index.js';
import { changeAccount } from './change.js';
import { formPage, GONE } from './form-page.js';
import type { AccountDeps } from './index.js';
import { redirectWithNotice } from './page.js';

interface ConnectedApp {
  id: string;
  name: string;
  verified: boolean;
  trusted: boolean;
  scopes: string[];
  /** The scopes in plain words. */
  permissions: string[];
}

export function connectedAppsRoute(deps: AccountDeps): Route {
  return formPage(deps, {
    name: 'account.apps',
    path: '/apps',
    view: 'account/connected-apps',
    data: async (ctx) => ({ title: phrase('account.apps.title'), apps: await connectedApps(deps, ctx) }),
    async submit(ctx, form) {
      const app = (await connectedApps(deps, ctx)).find(({ id }) => id === form.get('client_id'));
      if (!app) return GONE;
      await changeAccount(deps, ctx, (transaction) => withdrawConsent(transaction, signInOf(ctx).user.id, app.id));
      return redirectWithNotice(deps, ctx, 'account.apps', 'account.apps.removed');
    },
  });
}

/** Lists the clients that have the user's consent, and those that hold tokens without it, as a trusted client does. */
export async function connectedApps(deps: AccountDeps, ctx: Context): Promise<ConnectedApp[]> {
  const { web, consents, grants, clients, resources } = deps;
  const { say } = web.pages.translator(ctx);
  const { user } = signInOf(ctx);
  const allowed = (await consents.list(user.id)).map((consent) => ({ ...consent, resources: [consent.resource] }));

  const apps = new Map<string, ConnectedApp>();
  for (const { clientId: id, scopes, resources: ids } of [...allowed, ...(await grants.listLive(user.id))]) {
    const { name = id, verified = true, trusted = false } = (await clients.findEvenIfDisabled(id)) ?? {};
    const apis = ids.flatMap((each) => resources.find(each) ?? []);
    const permissions = scopes.map((scope) => say(describeScope(scope, apis)));
    const before = apps.get(id);
    apps.set(id, {
      id,
      name,
      verified,
      trusted,
      scopes: [...new Set([...(before?.scopes ?? []), ...scopes])],
      permissions: [...new Set([...(before?.permissions ?? []), ...permissions])],
    });
  }
  return [...apps.values()];
}
