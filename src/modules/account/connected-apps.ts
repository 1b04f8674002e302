// Where a user sees what they have allowed, and takes it back.
import type { Context } from 'koa';
import { describeScope } from '../../clients/resources.js';
import { csrfToken, isGenuineForm, STALE_FORM } from '../../http/csrf.js';
import { readParams } from '../../http/params.js';
import { phrase } from '../../http/phrase.js';
import { seeOther } from '../../http/redirect.js';
import type { Route } from '../../http/routes.js';
import { PATHS } from '../../http/site.js';
import { userActor } from '../../operations/actor.js';
import { identityOf } from '../../users/user.js';
import { builtInModule } from '../built-in.js';
import type { Services } from '../services.js';
import { signedInUser } from '../sign-in/signed-in.js';

interface ConnectedApp {
  id: string;
  name: string;
  permissions: Set<string>;
}

export const accountModule = builtInModule({ name: 'account', routes: accountRoutes });

function accountRoutes(services: Services): Route[] {
  const { web, session, consents } = services;

  async function accountPage(ctx: Context): Promise<void> {
    const user = await signedInUser(services, ctx);
    if (!user) return seeOther(ctx, web.site.url(PATHS.login));

    const form = ctx.method === 'POST' ? await readParams(ctx) : undefined;
    if (form && isGenuineForm(web, ctx, form)) {
      await consents.withdraw(user.id, form.get('client_id') ?? '');
      return seeOther(ctx, web.site.url(PATHS.account));
    }
    const page = {
      title: phrase('account.apps.title'),
      identity: identityOf(user),
      apps: await connectedApps(services, ctx, user.id),
      hasConsole: services.settings.admin.enabled && userActor('console', user).may.length > 0,
      csrf: csrfToken(web, ctx),
      error: form && STALE_FORM,
    };
    web.pages.render(ctx, 'account/connected-apps', page, form ? 403 : 200);
  }

  return [
    {
      name: 'account.home',
      methods: ['GET', 'POST'],
      path: PATHS.account,
      audience: 'person',
      chain: [session, accountPage],
      onlyIf: services.hasLoginPage,
    },
  ];
}

async function connectedApps(
  { web, consents, clients, resources }: Services,
  ctx: Context,
  subject: string,
): Promise<ConnectedApp[]> {
  const { say } = web.pages.translator(ctx);
  const apps = new Map<string, ConnectedApp>();
  for (const { clientId: id, resource, scopes } of await consents.list(subject)) {
    const app = apps.get(id) ?? { id, name: (await clients.find(id))?.name ?? id, permissions: new Set() };
    const api = resources.find(resource);
    for (const scope of scopes) app.permissions.add(say(describeScope(scope, api ? [api] : [])));
    apps.set(id, app);
  }
  return [...apps.values()];
}
