// The only way by which an existing account gets an identity: its owner, freshly signed in, sees it and agrees.

import type { Context } from 'koa';
import { identityOf } from '../../core/users/user.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { type Phrase, phrase } from '../../platform/i18n/phrase.js';
import { type AccountDeps, backTo, changeAccount, limitChange } from '../account/index.js';
import {
  authorizationRequestOf,
  destinationOf,
  requireSignIn,
  returnToThisPage,
  signInOf,
  signInStepChain,
} from '../login/index.js';
import type { UpstreamCallback } from './attempts.js';
import { addIdentity, labelOf, ownerOf } from './identities.js';
import type { Upstream, UpstreamOf } from './upstream.js';

export function confirmRoute(deps: AccountDeps, upstreamOf: UpstreamOf): Route {
  const onwards = ({ linkTo, journey }: UpstreamCallback): string =>
    linkTo ? deps.url('account.security') : destinationOf(deps, journey);

  function refusal(status: number, message: Phrase, arrival: UpstreamCallback): Refusal {
    const label = phrase(arrival.linkTo ? 'upstream.backToAccount' : 'upstream.confirm.redirectBack');
    const wayBack = { href: onwards(arrival), label };
    return new Refusal(status, 'invalid_request', message, { title: phrase('upstream.notLinked'), wayBack });
  }

  function ask({ provider }: Upstream, ctx: Context, arrival: UpstreamCallback): void {
    const params = { provider: provider.id, ticket: String(ctx.query.ticket), ...arrival.journey };
    deps.render(ctx, 'upstream/confirm', {
      title: phrase('upstream.confirm.title', { provider: provider.name }),
      provider: provider.name,
      label: labelOf(arrival),
      identity: identityOf(signInOf(ctx).user),
      csrf: deps.csrfToken(ctx),
      action: deps.url('upstream.confirm', params),
      switchUrl: !arrival.linkTo && deps.url('sign-in.login', returnToThisPage(deps, ctx)),
    });
  }

  async function confirm(ctx: Context): Promise<void> {
    const upstream = upstreamOf(ctx);
    const { provider, arrivals } = upstream;
    const { user } = signInOf(ctx);
    const form = ctx.method === 'POST' && (await deps.readForm(ctx));
    const arrival = await (form ? arrivals.take(ctx, ctx.query.ticket) : arrivals.find(ctx, ctx.query.ticket));
    const named = { provider: provider.name };
    // Another tab may have changed who is signed in since the person asked, or since they read the page.
    const isSameUser = (arrival.linkTo ?? user.id) === user.id && (!form || form.get('as') === identityOf(user));
    if (!arrival.isOpen || !isSameUser) throw refusal(400, phrase('upstream.problem.over', named), arrival);
    if (form && form.get('decision') !== 'link') return seeOther(ctx, onwards(arrival));

    if (form) {
      await limitChange(deps, ctx);
      await changeAccount(deps, ctx, async (transaction, announce) => {
        if (await addIdentity(transaction, provider.issuer, arrival, user.id)) await announce('provider_linked');
      });
    }
    const owner = await ownerOf(deps, provider.issuer, arrival.sub);
    if (owner && owner.id !== user.id) throw refusal(409, phrase('upstream.confirm.taken', named), arrival);
    if (!form) return ask(upstream, ctx, arrival);

    if (arrival.linkTo) return backTo(deps, ctx, 'account.security', 'upstream.account.linked');
    const request = authorizationRequestOf(ctx);
    if (request) request.stash.accountChosen = true;
    seeOther(ctx, onwards(arrival));
  }

  return {
    name: 'upstream.confirm',
    methods: ['GET', 'POST'],
    path: '/oauth2/providers/:provider/confirm',
    audience: 'person',
    chain: [...signInStepChain(deps), requireSignIn(deps, { fresh: true }), confirm],
  };
}
