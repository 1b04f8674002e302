import { builtInModule } from '../../modules/built-in.js';
import type { Contributions, Panel } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { returnToOf } from '../login/return-to.js';
import { addressPanel, addressRoutes } from './address.js';
import { askForLinkRoute } from './ask-for-link.js';
import { choosePasswordRoute } from './choose-password.js';
import { confirmAddressRoute } from './confirm-address.js';
import { languageOf, rememberLanguage } from './notices.js';
import { readyRoute } from './ready.js';
import { hasMail } from './settings.js';

/** Every link ends in a change to the built-in store. Notices go to the users of any source. */
const hasLinks = ({ settings, users }: Services): boolean => hasMail(settings) && users.usesStore;

export const mailModule = builtInModule({
  name: 'mail',
  routes(services): Route[] {
    if (!hasLinks(services)) return [];
    const routes = [
      askForLinkRoute(services, 'reset'),
      ...(services.settings.signUp.enabled ? [askForLinkRoute(services, 'signUp')] : []),
      choosePasswordRoute(services),
      readyRoute(services),
      ...addressRoutes(services),
      confirmAddressRoute(services),
    ];
    return routes.map((route) => ({ ...route, onlyIf: services.hasLoginPage }));
  },
  contributes: (services) => ({
    profile: [addressPanel(services)],
    login: hasLinks(services) ? [loginPanel(services)] : [],
    ...(hasMail(services.settings) && forNotices(services)),
  }),
});

function loginPanel({ url, settings }: Services): Panel {
  return {
    view: 'mail/login-panel',
    order: 90,
    data: (ctx) => ({
      resetUrl: url('mail.reset', returnToOf(ctx)),
      signUpUrl: settings.signUp.enabled && url('mail.signUp', returnToOf(ctx)),
    }),
  };
}

function forNotices({ database, translator }: Services): Partial<Contributions> {
  return {
    afterSignIn: [(ctx, userId): Promise<void> => rememberLanguage(database, userId, translator(ctx).locale)],
    userData: [{ name: 'mailLanguage', read: async (userId) => (await languageOf(database, userId)) ?? null }],
  };
}
