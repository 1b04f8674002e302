// Setting up the first factor in the middle of a sign-in that demands one.

import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { destinationOf, returnToOf } from '../login/return-to.js';
import { canHavePasskeys } from './relying-party.js';
import { passkeySetup, type Surroundings, totpSetup } from './setup.js';
import { renderStep, stepRoute } from './step.js';

export function enrolRoutes(services: Services): Route[] {
  const hasChoice = canHavePasskeys(services.web.site);
  const totpRoute = hasChoice ? 'factors.enrolTotp' : 'factors.enrol';
  const around: Surroundings = {
    show(ctx, kind, data, status): Promise<void> {
      const url = (route: string): string => services.url(route, returnToOf(ctx));
      const page =
        kind === 'totp'
          ? { action: url(totpRoute), otherUrl: hasChoice && url('factors.enrol') }
          : { action: url('factors.enrol'), otherUrl: url(totpRoute), title: phrase('factors.enrol.title') };
      return renderStep(services, ctx, `factors/add-${kind}`, { ...data, ...page }, status);
    },
    finish(ctx, _kind, codes): void {
      const onward = destinationOf(services, returnToOf(ctx));
      services.render(ctx, 'factors/recovery-codes', { title: phrase('factors.codes.save'), codes, onward });
    },
  };
  const route = (name: string, path: string, setup: typeof totpSetup): Route =>
    stepRoute(services, 'factors.enrol', { name, path }, setup(services, around));
  if (!hasChoice) return [route('factors.enrol', '/setup', totpSetup)];
  return [route('factors.enrol', '/setup', passkeySetup), route(totpRoute, '/setup/app', totpSetup)];
}
