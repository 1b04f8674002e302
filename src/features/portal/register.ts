import { randomBytes } from 'node:crypto';
import { newSecret } from '../../core/clients/editing.js';
import { clientFields } from '../../core/clients/settings.js';
import { audited } from '../../core/operations/audited.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { actorOf, formPage } from '../account/index.js';
import { signInOf } from '../login/index.js';
import { insertApp, isDeveloper } from './apps.js';
import type { PortalDeps } from './index.js';
import { choicesFor, readMetadata } from './metadata.js';

export function registerRoute(deps: PortalDeps): Route {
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
      const { description, errors } = readMetadata(deps, form, isPublic);
      if (errors) return { errors };

      const app = {
        id: randomBytes(12).toString('hex'),
        owner: signInOf(ctx).user.id,
        metadata: clientFields.parse({ ...description, token_endpoint_auth_method: isPublic ? 'none' : undefined }),
        secret: isPublic ? undefined : await newSecret(),
      };
      const full = conflict('The user has too many apps.');
      const entry = { action: 'clients create', clientId: app.id, details: description };
      try {
        // The operation `clients create` is not used, because it accepts metadata that only an operator may set.
        await audited(deps, actorOf(deps, ctx), entry, (commit) =>
          commit(async (transaction) => {
            if (!(await insertApp(transaction, app, appsPerUser))) throw full;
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
