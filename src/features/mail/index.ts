// Mail carries notices of account changes (notices.ts) and single-use links (links.ts). message.ts queues and renders a
// message, and delivery.ts sends it. A link from ask-for-link.ts (reset, sign-up) or invite.ts leads to
// choose-password.ts. address.ts sends and takes the links that verify or change a user's email address, and
// confirm-sign-in.ts those that make a sign-in fresh. Other features send and take links of their own through the
// exports below.

import type { ServerContext } from '../../modules/context.js';
import { feature } from '../../modules/feature.js';
import type { Route } from '../../platform/http/routes.js';
import type { Job } from '../../platform/jobs/jobs.js';
import type { AccountPageDeps } from '../account/index.js';
import { addressPanel, addressRoutes, confirmAddressRoute } from './address.js';
import { askForLinkRoute, loginPanel } from './ask-for-link.js';
import { choosePasswordRoute, readyRoute } from './choose-password.js';
import { confirmSignInRoute, signInSentRoute } from './confirm-sign-in.js';
import { mailJob } from './delivery.js';
import { INVITE_OPERATIONS, inviteScreen } from './invite.js';
import { revokeLinks } from './links.js';
import { MAIL_JOB } from './message.js';
import { noticeHooks } from './notices.js';
import { checkSignUp, hasMail, MAIL_SETTINGS } from './settings.js';

export { signUpFault } from './ask-for-link.js';
export { askForPassword } from './choose-password.js';
export { askToConfirmSignIn, confirmingAddressOf } from './confirm-sign-in.js';
export { keepOutOfReferer, linkOf, throttleMail } from './link-pages.js';
export { type FoundLink, linkState, queueLink, useLink } from './links.js';
export { hasMail, isPlainAddress, NO_MAIL } from './settings.js';

export type MailDeps = AccountPageDeps & Pick<ServerContext, 'clients' | 'canResume'>;

/** Links need the built-in user store, because each ends in a change to it. Notices go to users of any source. */
const hasLinks = ({ settings, users }: MailDeps): boolean => hasMail(settings) && users.usesStore;

export const mail = feature({
  name: 'mail',
  settings: () => MAIL_SETTINGS,
  checkSettings: checkSignUp,
  publicSettings: ['mail.from', 'signUp'],
  variables: { SMTP_URL: (url) => ({ mail: { url } }) },
  tables: { mail_links: { expires: 'expires_at', user: 'subject' }, mail_languages: { user: 'subject' } },
  operations: () => INVITE_OPERATIONS,
  screens: () => [inviteScreen],
  jobs: (deps): Record<string, Job> => (hasMail(deps.settings) ? { [MAIL_JOB]: mailJob(deps) } : {}),
  hooks: (deps) => ({
    recoverAccount: async ({ transaction, user }) => void (await revokeLinks(transaction, user.id)),
    ...(hasMail(deps.settings) && noticeHooks(deps)),
  }),
  panels: (deps) => [addressPanel(deps), ...(hasLinks(deps) ? [loginPanel(deps)] : [])],
  routes(deps): Route[] {
    if (!hasLinks(deps)) return [];
    return [
      askForLinkRoute(deps, 'reset'),
      ...(deps.settings.signUp.enabled ? [askForLinkRoute(deps, 'signUp')] : []),
      choosePasswordRoute(deps),
      readyRoute(deps),
      ...addressRoutes(deps),
      confirmAddressRoute(deps),
      signInSentRoute(deps),
      confirmSignInRoute(deps),
    ];
  },
});
