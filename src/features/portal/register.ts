import { randomBytes } from 'node:crypto';
import { newSecret } from '../../core/clients/editing.js';
import { insertOwned } from '../../core/clients/owned.js';
import { clientFields } from '../../core/clients/settings.js';
import { audited } from '../../core/operations/audited.js';
import type { Services } from '../../modules/services.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { actorOf } from '../account/change.js';
import { formPage } from '../account/form-page.js';
import { signInOf } from '../login/dispatcher.js';
import { isDeveloper } from './apps.js';
import { choicesFor, readDescription } from './description.js';

export function registerRoute(services: Services): Route {
  const { appsPerUser } = services.settings.portal;
  return formPage(services, {
    name: 'portal.register',
    path: '/developer/new',
    view: 'portal/register',
    fresh: true,
    isFor: (ctx) => isDeveloper(services, ctx),
    data: async () => ({ section: 'portal.apps', title: phrase('portal.register'), choices: choicesFor(services) }),
    async submit(ctx, form) {
      const isPublic = form.get('kind') === 'public';
      const { description, errors } = readDescription(services, form, isPublic);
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
          services,
          actorOf(services, ctx),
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
