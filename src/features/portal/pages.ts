// A developer's pages: the list of their apps, the form for a new one, and the page that manages one. Another user's
// app gets a 404.

import { randomBytes } from 'node:crypto';
import type { Context } from 'koa';
import { editClient, listSecrets, newSecret } from '../../core/clients/editing.js';
import { clientFields } from '../../core/clients/settings.js';
import { audited } from '../../core/operations/audited.js';
import { identityKey } from '../../core/users/user.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import {
  accountRoute,
  actorOf,
  formPage,
  GONE,
  noSuchPage,
  type Reply,
  redirectWithNotice,
  renderAccountPage,
  unlessMissing,
} from '../account/index.js';
import { signInOf } from '../login/index.js';
import { type App, appsOf, insertApp, isDeveloper } from './apps.js';
import type { PortalDeps } from './index.js';
import { choicesFor, readMetadata } from './metadata.js';

export function portalRoutes(deps: PortalDeps): Route[] {
  return [listRoute(deps), registerRoute(deps), appRoute(deps)];
}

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

function registerRoute(deps: PortalDeps): Route {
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

const MAX_SECRETS = 3;

type Action = (deps: PortalDeps, ctx: Context, app: App, form: URLSearchParams) => Promise<Reply | undefined>;

function appRoute(deps: PortalDeps): Route {
  async function ownApp(ctx: Context): Promise<App> {
    const app = (await appsOf(deps, signInOf(ctx).user.id)).find(({ id }) => id === ctx.params.id);
    return app ?? Promise.reject(noSuchPage(deps));
  }

  return formPage(deps, {
    name: 'portal.app',
    path: '/developer/apps/:id',
    view: 'portal/app',
    fresh: true,
    isFor: (ctx) => isDeveloper(deps, signInOf(ctx).user),
    async data(ctx) {
      const app = await ownApp(ctx);
      return {
        section: 'portal.apps',
        title: app.name,
        app,
        choices: choicesFor(deps),
        issuer: deps.issuer,
        discoveryUrl: deps.web.site.url('/.well-known/openid-configuration'),
        needsApproval: deps.settings.portal.approval,
        secrets: await listSecrets(deps.database, app.id),
        failures: await failuresOf(deps, app.id),
      };
    },
    async submit(ctx, form) {
      const [, action = edit] =
        Object.entries({ rotate, revoke, confirmation: remove }).find(([field]) => form.has(field)) ?? [];
      return action(deps, ctx, await ownApp(ctx), form);
    },
  });
}

const edit: Action = async (deps, ctx, { id, isPublic }, form) => {
  const { description, errors } = readMetadata(deps, form, isPublic);
  if (errors) return { errors, shown: { typed: form } };
  // `clients update` accepts metadata that only an operator may set, so it is not used. Keys such as `disabled` stay.
  await audited(deps, actorOf(deps, ctx), { action: 'clients update', clientId: id, details: description }, (commit) =>
    commit((transaction) => editClient(transaction, id, (old) => ({ ...old, ...description }))),
  );
  return redirectWithNotice(deps, ctx, 'portal.app', 'portal.saved', { id });
};

const rotate: Action = async (deps, ctx, { id, isPublic }) => {
  const { database, perform } = deps;
  if (isPublic) return GONE;
  if ((await listSecrets(database, id)).length >= MAX_SECRETS)
    return { status: 409, errors: { form: phrase('portal.secrets.tooMany') } };
  const { client_secret } = await perform(actorOf(deps, ctx), 'clients rotate-secret', { client_id: id });
  return { shown: { secret: client_secret } };
};

/** Only a secret that has a successor can be revoked, so that an app is never left without one. */
const revoke: Action = async (deps, ctx, { id }, form) => {
  const secret = (await listSecrets(deps.database, id)).find((each) => each.id === form.get('revoke'));
  if (!secret?.validUntil) return GONE;
  await deps
    .perform(actorOf(deps, ctx), 'clients revoke-secret', { client_id: id, id: secret.id })
    .catch(unlessMissing);
  return redirectWithNotice(deps, ctx, 'portal.app', 'portal.secrets.revoked', { id });
};

const remove: Action = async (deps, ctx, { id, name }, form) => {
  if (identityKey(form.get('confirmation') ?? '') !== identityKey(name))
    return { errors: { confirmation: phrase('portal.delete.mismatch', { name }) } };
  await deps.perform(actorOf(deps, ctx), 'clients delete', { client_id: id }).catch(unlessMissing);
  return redirectWithNotice(deps, ctx, 'portal.apps', 'portal.delete.done');
};

const ABOUT_THE_APP_ALONE = ['invalid_client', 'invalid_redirect_uri', 'unsupported_grant_type'];

interface Failure {
  at: string;
  requestId: string;
  path: string;
  error: string;
  cause?: Text;
}

/**
 * The log's causes are written for the operator, and can name another client or say what became of a user. A developer
 * therefore reads the description that the caller got, and the log's cause only where it concerns this app alone.
 */
async function failuresOf({ audit }: PortalDeps, clientId: string): Promise<Failure[]> {
  return (await audit.clientFailures.list(clientId)).map(({ at, requestId, path, error, cause, description }) => {
    const told = error === 'inactive' ? phrase('portal.failures.inactive') : description;
    return { at, requestId, path, error, cause: ABOUT_THE_APP_ALONE.includes(error) ? cause : told };
  });
}
