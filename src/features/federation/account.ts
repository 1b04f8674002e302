// The part of /account/security where a user links and unlinks providers.

import type { Context } from 'koa';
import type { Settings } from '../../core/settings/schema.js';
import type { LinkedAccount } from '../../core/users/lookup.js';
import type { Panel } from '../../modules/module.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { type AccountDeps, accountRoute, backTo, changeAccount, hasAnotherWayIn } from '../account/index.js';
import { signInOf } from '../login/index.js';
import { removeIdentity } from './identities.js';
import { listLinkedAccounts } from './linked-accounts.js';
import type { UpstreamOf } from './upstream.js';
import { redirectToIdp } from './upstream-request.js';

/** An identity whose provider has left the settings stays, but is no way in. */
export function isWayIn({ settings }: { settings: Settings }, identity: LinkedAccount): boolean {
  return settings.providers.some(({ issuer }) => issuer === identity.issuer);
}

export function securityPanel(deps: AccountDeps): Panel {
  const { providers } = deps.settings;
  async function data(ctx: Context): Promise<object> {
    const { user } = signInOf(ctx);
    const identities = await listLinkedAccounts(deps.database, user.id);
    const hasAnother = await hasAnotherWayIn(deps, user.id);
    const dates = new Intl.DateTimeFormat(deps.translator(ctx).locale, { dateStyle: 'medium', timeZone: 'UTC' });
    return {
      csrf: deps.csrfToken(ctx),
      linked: identities.map((identity) => ({
        ...identity,
        name: providers.find(({ issuer }) => issuer === identity.issuer)?.name ?? identity.issuer,
        date: dates.format(new Date(identity.linkedAt)),
        isLast: !hasAnother && isWayIn(deps, identity),
      })),
      others: providers
        .filter((provider) => !identities.some(({ issuer }) => issuer === provider.issuer))
        .map(({ id, name }) => ({ id, name })),
    };
  }
  return { page: 'security', view: 'upstream/security', order: 50, data };
}

export function accountRoutes(deps: AccountDeps, upstreamOf: UpstreamOf): Route[] {
  async function link(ctx: Context): Promise<void> {
    await deps.readForm(ctx);
    await redirectToIdp(upstreamOf(ctx), ctx, { chooseAccount: true }, signInOf(ctx).user.id);
  }

  async function unlink(ctx: Context): Promise<void> {
    const form = await deps.readForm(ctx);
    const { user } = signInOf(ctx);
    const page = deps.url('account.security');
    const identities = await listLinkedAccounts(deps.database, user.id);
    const identity = identities.find(({ id }) => id === form.get('identity'));
    if (identity && isWayIn(deps, identity) && !(await hasAnotherWayIn(deps, user.id))) {
      throw new Refusal(409, 'invalid_request', phrase('upstream.account.last'), {
        title: phrase('upstream.account.notUnlinked'),
        wayBack: { href: page, label: phrase('upstream.backToAccount') },
      });
    }
    const isRemoved =
      identity &&
      (await changeAccount(deps, ctx, async (transaction, announce) => {
        if (!(await removeIdentity(transaction, user.id, identity.id, identities.length))) return false;
        await announce('provider_unlinked');
        return true;
      }));
    if (!isRemoved) return seeOther(ctx, page);
    backTo(deps, ctx, 'account.security', 'upstream.account.unlinked');
  }

  const post = (name: string, path: string, handler: (ctx: Context) => Promise<void>): Route =>
    accountRoute(deps, { name, methods: ['POST'], path, fresh: true }, handler);
  return [
    post('upstream.link', '/providers/:provider/link', link),
    post('upstream.unlink', '/providers/unlink', unlink),
  ];
}
