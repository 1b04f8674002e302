// The admin console. Each screen reads and changes things through `perform` alone, as the signed-in user. This file
// is the gate in front of all of them, and the only one that touches the request.

import type { Context } from 'koa';
import type { Actor } from '../../core/operations/actor.js';
import { userActor } from '../../core/operations/actor.js';
import { OPERATIONS } from '../../core/operations/operations.js';
import { sessionOf } from '../../core/sessions/session.js';
import { confirmSignIn, requireSignIn, signInOf } from '../../features/login/dispatcher.js';
import { builtInModule } from '../../modules/built-in.js';
import type { Services } from '../../modules/services.js';
import { addressOf } from '../../platform/http/address.js';
import { requireCsrfToken } from '../../platform/http/csrf.js';
import { logRefusal } from '../../platform/http/failures.js';
import { type FormWithFiles, readFormWithFiles, sendDownload } from '../../platform/http/file-transfer.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import { named, type Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { asRefusal, type ConsoleContext, createConsoleContext, placeOf } from './context.js';
import { menuOf, sectionOf } from './navigation.js';
import type { PageModel } from './page-model.js';
import type { Download, Redirect, Screen } from './screen.js';
import { SCREENS } from './screens/index.js';

const NOTICE = 'grantry console notice';

export const consoleModule = builtInModule({
  name: 'console',
  routes: (services) => (services.settings.admin.enabled ? SCREENS.map((screen) => routeOf(services, screen)) : []),
  contributes: ({ settings }) => ({
    accountPages: [
      {
        route: 'console.overview',
        label: phrase('core.console'),
        order: 90,
        onlyIf: (ctx) => settings.admin.enabled === true && userActor('console', signInOf(ctx).user).may.length > 0,
      },
    ],
  }),
});

function routeOf(services: Services, screen: Screen): Route {
  const place = placeOf(screen.operation);
  const answer = named('consoleScreen', (ctx) => serve(services, ctx, screen));
  // Or a browser that was left signed in could set its own admin a new password, which /account would not let it.
  const fresh = OPERATIONS[screen.operation].access === 'write';
  return {
    ...place,
    methods: screen.submit ? ['GET', 'POST'] : ['GET'],
    audience: 'person',
    chain: [services.session, requireSignIn(services, { fresh }), answer],
    onlyIf: services.hasLoginPage,
  };
}

async function serve(services: Services, ctx: Context, screen: Screen): Promise<void> {
  const { operation, submit } = screen;
  const actor: Actor = {
    ...userActor('console', signInOf(ctx).user, addressOf(ctx)),
    confirm: (transaction) => confirmSignIn(services, ctx, transaction),
  };
  const visit = createConsoleContext(services, actor, ctx.querystring);
  const shared = { identity: actor.name, csrf: services.csrfToken(ctx) };
  const isAllowed = actor.may.includes(OPERATIONS[operation].access);
  // Only an admin may send more than a small form.
  const takesFiles = isAllowed && screen.takesFiles;
  const form = ctx.method === 'POST' ? await readPosted(services, ctx, takesFiles).catch(asRefusal) : undefined;

  if (!isAllowed) {
    // It will be refused there too, which puts the attempt into the audit log.
    if (form && !(form instanceof Refusal)) await visit.perform(operation).catch(asRefusal);
    logRefusal(services.web, ctx, 'forbidden', 'the user is no admin');
    return services.render(ctx, 'console/forbidden', { title: 'The console is for admins', ...shared }, 403);
  }

  let outcome: PageModel | Redirect | Download | Refusal =
    form instanceof Refusal
      ? form
      : await (form && submit ? submit(visit, form.fields, form.read) : screen.show(visit)).catch(asRefusal);
  if ('work' in outcome) {
    const refusal = await sendDownload(ctx, outcome.name, outcome.format, outcome.work).catch(asRefusal);
    if (!refusal) return;
    outcome = refusal;
  }
  const session = sessionOf(ctx);
  if ('to' in outcome) {
    session[NOTICE] = outcome.notice;
    return seeOther(ctx, outcome.to);
  }
  if (outcome instanceof Refusal) logRefusal(services.web, ctx, outcome.code, outcome.options.detail ?? outcome.code);
  const sheet = outcome instanceof Refusal ? refused(visit, screen, outcome, outcome === form) : outcome;
  const notice = session[NOTICE];
  delete session[NOTICE];
  services.render(ctx, 'console/sheet', { ...sheet, ...shared, notice, menu: menuOf(visit, operation) }, sheet.status);
}

async function readPosted(
  services: Services,
  ctx: Context,
  takesFiles?: boolean,
): Promise<Partial<FormWithFiles> & Pick<FormWithFiles, 'fields'>> {
  if (!takesFiles || !ctx.is('multipart')) return { fields: await services.readForm(ctx) };
  const form = await readFormWithFiles(ctx);
  requireCsrfToken(services.web, ctx, form.fields);
  return form;
}

function refused(
  visit: ConsoleContext,
  { operation }: Screen,
  { status, message, options }: Refusal,
  isForm: boolean,
): PageModel {
  const section = sectionOf(visit, operation);
  const wayOn = isForm
    ? visit.link('Open the form again', operation, visit.query)
    : { ...section, text: `Back to ${section.text}` };
  return {
    title: status === 404 ? 'Not found' : 'That did not work',
    status,
    links: [{ ...wayOn, look: 'primary' }],
    blocks: [{ view: 'note', tone: 'alert', text: options.problems?.map((each) => each.message).join(' ') || message }],
  };
}
