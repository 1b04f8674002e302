import type { Context } from 'koa';
import { type AddressLimit, limitByAddress } from '../../platform/http/address-limit.js';
import { Refusal } from '../../platform/http/refusal.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { AccountDeps } from '../account/index.js';
import { type Attempts, createAttempts, type UpstreamCallback, type UpstreamRequest } from './attempts.js';
import { createProvider, type Provider } from './provider.js';

/** All that a request about one provider works with. */
export interface Upstream {
  deps: AccountDeps;
  provider: Provider;
  trips: Attempts<UpstreamRequest>;
  arrivals: Attempts<UpstreamCallback>;
  limitTrips: AddressLimit;
}

/** The provider that a route's `:provider` names. */
export type UpstreamOf = (ctx: Context) => Upstream;

export function createUpstreams(deps: AccountDeps): UpstreamOf {
  const { providers, throttle } = deps.settings;
  const limitTrips = limitByAddress(throttle.pendingAuthorizations, throttle.window, phrase('core.tooMany.signIns'));
  const all = providers.map((given) => ({
    deps,
    provider: createProvider(deps, given),
    trips: createAttempts<UpstreamRequest>(deps, `trip ${given.issuer}`),
    arrivals: createAttempts<UpstreamCallback>(deps, `arrival ${given.issuer}`),
    limitTrips,
  }));
  return (ctx) => {
    const found = all.find(({ provider }) => provider.id === ctx.params.provider);
    if (found) return found;
    throw new Refusal(404, 'not_found', phrase('core.notFound.text'), {
      title: phrase('core.notFound.title'),
      detail: 'no provider has this id',
      wayBack: { href: deps.url('sign-in.login'), label: phrase('upstream.backToSignIn') },
    });
  };
}
