import { answerDevice, startDeviceApproval } from '../authorize/device.js';
import { canResume, validateAuthorization } from '../authorize/validate.js';
import { knownBrowserIds } from '../http/browser.js';
import { csrfToken, readGenuineForm } from '../http/csrf.js';
import { endSession, sessionMiddleware, sessionOf } from '../http/session.js';
import { noContributions } from '../modules/contributions.js';
import type { Services } from '../modules/services.js';
import { endSignIn, signedInUser } from '../modules/sign-in/signed-in.js';
import type { Core } from './core.js';

export function createServices(core: Core, served: Pick<Services, 'hasLoginPage' | 'hasConsentPage'>): Services {
  const { settings, web, database, clients, resources, users, tokens, signIn, validateLogout, backchannelLogout } =
    core;
  const { accountRules, signIns, grants, apiKeys, audit, notifyLogout } = core;
  const services: Services = {
    ...served,
    issuer: web.site.issuer,
    log: web.log,
    url: web.pages.url,
    render: web.pages.render,
    translator: (reader) => web.pages.translator(reader).t,
    signedInUser: (ctx) => signedInUser(services, ctx),
    csrfToken: (ctx) => csrfToken(web, ctx),
    readForm: (ctx) => readGenuineForm(web, ctx),
    ...{ settings, web, database, clients, resources, users, signIn, validateLogout },
    ...{ accountRules, signIns, grants, apiKeys, audit, notifyLogout },
    contributions: noContributions(),
    consents: tokens.consents,
    accessTokens: tokens.accessTokens,
    perform: core.perform,
    metrics: core.metrics,
    deliverMail: core.deliverMail,
    canResume: (ctx, id) => canResume(core, ctx, id),
    changes: core.changes,
    session: sessionMiddleware(core),
    validateAuthorization: validateAuthorization(core),
    devices: {
      find: (userCode) => tokens.deviceCodes.findWaiting({ userCode }),
      start: (ctx, waiting, userCode) => startDeviceApproval(core, ctx, waiting, userCode),
      deny: (ctx, { id }, clientName) =>
        answerDevice(core, ctx, { id, clientName }, { refusal: 'the request was denied' }),
    },
    isSignedInAnywhere: async (ctx) =>
      sessionOf(ctx).populated !== false || tokens.logoutNotices.areExpected(knownBrowserIds(web.site, ctx)),
    async logout(ctx): Promise<void> {
      await endSignIn(core, ctx);
      endSession(ctx);
      await backchannelLogout.notify({ browsers: knownBrowserIds(web.site, ctx) });
    },
  };
  return services;
}
