import { hasAnythingToLogOut } from '../core/sessions/end-sessions.js';
import { sessionMiddleware, sessionOf } from '../core/sessions/session.js';
import { endLapsedSession, logOut, signedInUser } from '../features/login/signed-in.js';
import { noContributions } from '../modules/contributions.js';
import type { Services } from '../modules/services.js';
import { answerDevice, startDeviceApproval } from '../oauth/authorize/device.js';
import { canResume, validateAuthorization } from '../oauth/authorize/validate.js';
import { knownBrowserIds } from '../platform/http/browser.js';
import { csrfToken, readCsrfCheckedForm } from '../platform/http/csrf.js';
import type { Core } from './core.js';

export function createServices(core: Core, served: Pick<Services, 'hasLoginPage' | 'hasConsentPage'>): Services {
  const { settings, web, database, clients, resources, users, tokens, signIn, validateLogout } = core;
  const { accountRules, signIns, grants, apiKeys, audit, atomically } = core;
  const services: Services = {
    ...served,
    issuer: web.site.issuer,
    log: web.log,
    events: core.events,
    url: web.pages.url,
    render: web.pages.render,
    translator: (reader) => web.pages.translator(reader).t,
    signedInUser: (ctx) => signedInUser(services, ctx),
    csrfToken: (ctx) => csrfToken(web, ctx),
    readForm: (ctx) => readCsrfCheckedForm(web, ctx),
    ...{ settings, web, database, clients, resources, users, signIn, validateLogout },
    ...{ accountRules, signIns, grants, apiKeys, audit, atomically },
    contributions: noContributions(),
    consents: tokens.consents,
    accessTokens: tokens.accessTokens,
    perform: core.perform,
    metrics: core.metrics,

    canResume: (ctx, id) => canResume(core, ctx, id),
    changes: core.changes,
    session: sessionMiddleware({ ...core, onLapse: (ctx, data) => endLapsedSession(services, ctx, data) }),
    validateAuthorization: validateAuthorization(core),
    devices: {
      find: (userCode) => tokens.deviceCodes.findWaiting({ userCode }),
      start: (ctx, waiting, userCode) => startDeviceApproval(core, ctx, waiting, userCode),
      deny: (ctx, { id }, clientName) =>
        answerDevice(core, ctx, { id, clientName }, { refusal: 'the request was denied' }),
    },
    isSignedInAnywhere: async (ctx, clientId) =>
      sessionOf(ctx).populated !== false ||
      hasAnythingToLogOut(database, { browsers: knownBrowserIds(web.site, ctx), clientId }),
    logout: (ctx) => logOut(services, ctx),
  };
  return services;
}
