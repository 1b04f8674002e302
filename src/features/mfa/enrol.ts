// Setting up the first factor in the middle of a sign-in that demands one.

import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { AccountDeps } from '../account/index.js';
import { destinationOf, returnToOf } from '../login/index.js';
import { canHavePasskeys } from './relying-party.js';
import { passkeySetup, type Surroundings, totpSetup } from './setup.js';
import { renderStep, stepRoute } from './step.js';

export function enrolRoutes(deps: AccountDeps): Route[] {
  const hasChoice = canHavePasskeys(deps.web.site);
  const totpRoute = hasChoice ? 'factors.enrolTotp' : 'factors.enrol';
  const around: Surroundings = {
    show(ctx, kind, data, status): Promise<void> {
      const url = (route: string): string => deps.url(route, returnToOf(ctx));
      const page =
        kind === 'totp'
          ? { action: url(totpRoute), otherUrl: hasChoice && url('factors.enrol') }
          : { action: url('factors.enrol'), otherUrl: url(totpRoute), title: phrase('factors.enrol.title') };
      return renderStep(deps, ctx, `factors/add-${kind}`, { ...data, ...page }, status);
    },
    finish(ctx, _kind, codes): void {
      const onward = destinationOf(deps, returnToOf(ctx));
      deps.render(ctx, 'factors/recovery-codes', { title: phrase('factors.codes.save'), codes, onward });
    },
  };
  const route = (name: string, path: string, setup: typeof totpSetup): Route =>
    stepRoute(deps, 'factors.enrol', { name, path }, setup(deps, around));
  if (!hasChoice) return [route('factors.enrol', '/setup', totpSetup)];
  return [route('factors.enrol', '/setup', passkeySetup), route(totpRoute, '/setup/app', totpSetup)];
}
