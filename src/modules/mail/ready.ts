// The last page where no authorization can resume: the link was opened in another browser, or too late.
import type { Context } from 'koa';
import { linkTo } from '../../clients/client.js';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import { PATHS } from '../../http/site.js';
import { identityOf } from '../../users/user.js';
import { accountRoute } from '../account/page.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';
import type { Journey } from '../sign-in/journey.js';

export function journeyToClient(client_id: string | undefined): Journey {
  return { next: `${PATHS.account}/ready${client_id ? `?${new URLSearchParams({ client_id })}` : ''}` };
}

export function readyRoute(services: Services): Route {
  async function showReady(ctx: Context): Promise<void> {
    const { client_id } = ctx.query;
    const wayBack = typeof client_id === 'string' ? linkTo(await services.clients.find(client_id)) : undefined;
    const identity = identityOf(signInOf(ctx).user);
    services.render(ctx, 'mail/ready', { title: phrase('mail.ready.title'), identity, wayBack });
  }
  return accountRoute(services, { name: 'mail.ready', methods: ['GET'], path: '/ready' }, showReady);
}
