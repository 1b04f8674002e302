import type { Context } from 'koa';
import { type AddressLimit, limitByAddress } from '../../http/address-limit.js';
import { phrase } from '../../http/phrase.js';
import { Refusal } from '../../http/refusal.js';
import type { Services } from '../services.js';
import { type Arrival, type Attempts, createAttempts, type Trip } from './attempts.js';
import { createProvider, type Provider } from './provider.js';

/** All that a request about one provider works with. */
export interface Upstream {
  services: Services;
  provider: Provider;
  trips: Attempts<Trip>;
  arrivals: Attempts<Arrival>;
  limitTrips: AddressLimit;
}

/** The provider that a route's `:provider` names. */
export type UpstreamOf = (ctx: Context) => Upstream;

export function createUpstreams(services: Services): UpstreamOf {
  const { providers, throttle } = services.settings;
  const limitTrips = limitByAddress(throttle.pendingAuthorizations, throttle.window, phrase('core.tooMany.signIns'));
  const all = providers.map((given) => ({
    services,
    provider: createProvider(services, given),
    trips: createAttempts<Trip>(services, `trip ${given.issuer}`),
    arrivals: createAttempts<Arrival>(services, `arrival ${given.issuer}`),
    limitTrips,
  }));
  return (ctx) => {
    const found = all.find(({ provider }) => provider.id === ctx.params.provider);
    if (found) return found;
    throw new Refusal(404, 'not_found', phrase('core.notFound.text'), {
      title: phrase('core.notFound.title'),
      detail: 'no provider has this id',
      wayBack: { href: services.url('sign-in.login'), label: phrase('upstream.backToSignIn') },
    });
  };
}
