// The last page where no authorization can resume: the link was opened in another browser, or too late.

import type { Context } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { PATHS } from '../../core/paths.js';
import { identityOf } from '../../core/users/user.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { accountRoute } from '../account/index.js';
import { type ReturnTo, signInOf } from '../login/index.js';
import type { MailDeps } from './index.js';

export function returnToClient(client_id: string | undefined): ReturnTo {
  return { next: `${PATHS.account}/ready${client_id ? `?${new URLSearchParams({ client_id })}` : ''}` };
}

export function readyRoute(deps: MailDeps): Route {
  async function showReady(ctx: Context): Promise<void> {
    const { client_id } = ctx.query;
    const wayBack = typeof client_id === 'string' ? linkTo(await deps.clients.find(client_id)) : undefined;
    const identity = identityOf(signInOf(ctx).user);
    deps.render(ctx, 'mail/ready', { title: phrase('mail.ready.title'), identity, wayBack });
  }
  return accountRoute(deps, { name: 'mail.ready', methods: ['GET'], path: '/ready' }, showReady);
}
