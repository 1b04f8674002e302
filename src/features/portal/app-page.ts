// One app, for its owner. To anyone else it does not exist.

import type { Context } from 'koa';
import { editClient, listSecrets } from '../../core/clients/editing.js';
import { audited } from '../../core/operations/audited.js';
import { identityKey } from '../../core/users/user.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import {
  type AccountDeps,
  actorOf,
  backTo,
  formPage,
  GONE,
  noSuchPage,
  type Reply,
  unlessMissing,
} from '../account/index.js';
import { signInOf } from '../login/index.js';
import { type App, appsOf, isDeveloper } from './apps.js';
import { choicesFor, readDescription } from './description.js';
import { failuresOf } from './failures.js';

const MAX_SECRETS = 3;

type Action = (deps: AccountDeps, ctx: Context, app: App, form: URLSearchParams) => Promise<Reply | undefined>;

export function appRoute(deps: AccountDeps): Route {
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
        ...{ section: 'portal.apps', title: app.name, app, choices: choicesFor(deps) },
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
  const { description, errors } = readDescription(deps, form, isPublic);
  if (errors) return { errors, shown: { typed: form } };
  // Not the operation, which would let a developer say too much. What an operator has set, such as `disabled`, stays.
  await audited(deps, actorOf(deps, ctx), { action: 'clients update', clientId: id, details: description }, (commit) =>
    commit((transaction) => editClient(transaction, id, (old) => ({ ...old, ...description }))),
  );
  return void backTo(deps, ctx, 'portal.app', 'portal.saved', { id });
};

const rotate: Action = async (deps, ctx, { id, isPublic }) => {
  const { database, perform } = deps;
  if (isPublic) return GONE;
  if ((await listSecrets(database, id)).length >= MAX_SECRETS)
    return { status: 409, errors: { form: phrase('portal.secrets.tooMany') } };
  const { client_secret } = await perform(actorOf(deps, ctx), 'clients rotate-secret', { client_id: id });
  return { shown: { secret: client_secret } };
};

/** Only one that has a successor, so that an app is never left without. */
const revoke: Action = async (deps, ctx, { id }, form) => {
  const secret = (await listSecrets(deps.database, id)).find((each) => each.id === form.get('revoke'));
  if (!secret?.validUntil) return GONE;
  await deps
    .perform(actorOf(deps, ctx), 'clients revoke-secret', { client_id: id, id: secret.id })
    .catch(unlessMissing);
  return void backTo(deps, ctx, 'portal.app', 'portal.secrets.revoked', { id });
};

const remove: Action = async (deps, ctx, { id, name }, form) => {
  if (identityKey(form.get('confirmation') ?? '') !== identityKey(name))
    return { errors: { confirmation: phrase('portal.delete.mismatch', { name }) } };
  await deps.perform(actorOf(deps, ctx), 'clients delete', { client_id: id }).catch(unlessMissing);
  return void backTo(deps, ctx, 'portal.apps', 'portal.delete.done');
};
