import { randomBytes } from 'node:crypto';
import { newSecret } from '../../core/clients/editing.js';
import { insertOwned } from '../../core/clients/owned.js';
import { clientFields } from '../../core/clients/settings.js';
import { audited } from '../../core/operations/audited.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { type AccountDeps, actorOf, formPage } from '../account/index.js';
import { signInOf } from '../login/index.js';
import { isDeveloper } from './apps.js';
import { choicesFor, readDescription } from './description.js';

export function registerRoute(deps: AccountDeps): Route {
  const { appsPerUser } = deps.settings.portal;
  return formPage(deps, {
    name: 'portal.register',
    path: '/developer/new',
    view: 'portal/register',
    fresh: true,
    isFor: (ctx) => isDeveloper(deps, signInOf(ctx).user),
    data: async () => ({ section: 'portal.apps', title: phrase('portal.register'), choices: choicesFor(deps) }),
    async submit(ctx, form) {
      const isPublic = form.get('kind') === 'public';
      const { description, errors } = readDescription(deps, form, isPublic);
      if (errors) return { errors };

      const app = {
        id: randomBytes(12).toString('hex'),
        owner: signInOf(ctx).user.id,
        metadata: clientFields.parse({ ...description, token_endpoint_auth_method: isPublic ? 'none' : undefined }),
        secret: isPublic ? undefined : await newSecret(),
      };
      const full = conflict('The user has too many apps.');
      try {
        // Not the operation, which would let a developer say too much.
        await audited(
          deps,
          actorOf(deps, ctx),
          { action: 'clients create', clientId: app.id, details: description },
          (commit) =>
            commit(async (transaction) => {
              if (!(await insertOwned(transaction, app, appsPerUser))) throw full;
            }),
        );
      } catch (error) {
        if (error !== full) throw error;
        return { status: 409, errors: { form: phrase('portal.full', { count: appsPerUser }) } };
      }
      return { shown: { title: description.client_name, made: { id: app.id, secret: app.secret?.shown } } };
    },
  });
}
