// Consent has two parts that never call each other. The chain's step leaves a prompt in the request's stash and
// redirects to the page. The page adds the user's approval to the stash, and the request resumes through the app's
// chain, which alone can issue a code. A denial skips that chain.

import type { Context } from 'koa';
import { z } from 'zod';
import { PATHS } from '../../core/paths.js';
import { opensResource } from '../../core/resources/access.js';
import { identityOf } from '../../core/users/user.js';
import type { ServerContext } from '../../modules/context.js';
import { feature } from '../../modules/feature.js';
import {
  type AuthorizationRequest,
  type AuthorizeMiddleware,
  RIGHT_ORDER,
  requireValidated,
} from '../../oauth/authorize/request.js';
import { transactionOf } from '../../oauth/authorize/transaction.js';
import { csrfToken, hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import type { Web } from '../../platform/http/web.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { isLoopback } from '../../platform/settings/values.js';
import { authorizationRequestOf, type LoginDeps, resumeIfNamed } from '../login/index.js';

type ConsentDeps = LoginDeps & Pick<ServerContext, 'consents' | 'hasConsentPage'>;

// An approval is valid only for the redirect that follows it, and not for whoever signs in at this browser later.
const APPROVAL_TTL_MS = 30_000;

const promptSchema = z.object({
  subject: z.string(),
  identity: z.string(),
  approval: z.object({ declined: z.array(z.string()), at: z.number() }).optional(),
});
type Prompt = z.output<typeof promptSchema>;

const promptOf = (request: AuthorizationRequest): Prompt | undefined =>
  promptSchema.safeParse(request.stash.consent).data;

/** Returns the URL of one of our pages for the same pending authorization. */
function pageUrl({ site }: Web, path: string, request: AuthorizationRequest | undefined): string {
  return site.url(path, request && new URL(request.resumeUrl).searchParams);
}

/** The chain's consent step. It decides from the user's answer or earlier consent, or redirects to the page. */
export function consentStep({ web }: ConsentDeps): AuthorizeMiddleware {
  return async function consent(ctx, next): Promise<void> {
    requireValidated(ctx, 'oauth.consent()');
    const request = ctx.state.authorizationRequest;
    const { user } = request;
    if (!user) throw new Error(`oauth.consent() ran before the login step had called setUser(). ${RIGHT_ORDER}`);

    // An earlier step of the app's may have denied the request, or narrowed it.
    const { decision: offered = request.scopes } = transactionOf(ctx);
    if (offered === false) return next();

    const prompt = promptOf(request);
    const given = prompt?.subject === user.id ? prompt.approval : undefined;
    const approval = given && Date.now() - given.at < APPROVAL_TTL_MS ? given : undefined;
    // Once the page has been shown, only its answer counts. Whoever has signed in since may have allowed the client
    // before, but the page did not name them.
    if (!approval && (prompt || (await request.needsConsent()))) {
      request.stash.consent = { subject: user.id, identity: identityOf(user) } satisfies Prompt;
      return seeOther(ctx, pageUrl(web, PATHS.consent, request));
    }
    const granted = offered.filter((scope) => !approval?.declined.includes(scope));
    request.setAuthorizationApproved(true, granted);
    await next();
  };
}

export const consent = feature({ name: 'consent', routes: consentRoutes });

function consentRoutes(deps: ConsentDeps): Route[] {
  const { web, consents, hasLoginPage } = deps;

  async function show(ctx: Context, request: AuthorizationRequest, prompt: Prompt, failure?: FormError): Promise<void> {
    const { valid, isLasting } = transactionOf(ctx);
    const { scopes, optionalScopes } = request;
    const { client, resources } = valid;
    const declined =
      failure?.declined ??
      (await consents.declined({ subject: prompt.subject, client, resources, scopes: optionalScopes }));
    const page = {
      title: phrase('consent.title', { client: request.client.name }),
      client: request.client,
      ...prompt,
      permissions: scopes.filter((scope) => !optionalScopes.includes(scope)).map(request.describeScope),
      choices: optionalScopes.map((scope) => ({
        scope,
        label: request.describeScope(scope),
        isTicked: !declined.includes(scope),
      })),
      apis: resources.filter((api) => opensResource(client, api, scopes)).flatMap(({ name }) => name ?? []),
      staysConnected: isLasting,
      destination: request.redirectUri && describeDestination(request.redirectUri),
      userCode: request.userCode,
      switchUrl: hasLoginPage() && pageUrl(web, PATHS.login, request),
      accountUrl: hasLoginPage() && deps.url('account.apps'),
      action: pageUrl(web, PATHS.consent, request),
      csrf: csrfToken(web, ctx),
      error: failure?.error,
    };
    web.pages.render(ctx, 'consent/consent', page, failure?.status);
  }

  async function consentPage(ctx: Context): Promise<void> {
    const request = authorizationRequestOf(ctx);
    if (!request) throw new Refusal(400, 'invalid_request', phrase('consent.noRequest'));
    const form = ctx.method === 'POST' ? await readParams(ctx) : undefined;
    const hasValidToken = form && hasValidCsrfToken(web, ctx, form);
    if (hasValidToken && form.get('decision') === 'deny') {
      transactionOf(ctx).isDenied = true;
      return seeOther(ctx, request.resumeUrl);
    }

    const prompt = promptOf(request);
    if (!prompt) return seeOther(ctx, request.resumeUrl);
    if (!form) return show(ctx, request, prompt);
    if (!hasValidToken || form.get('subject') !== prompt.subject)
      return show(ctx, request, prompt, { status: 403, error: STALE_FORM });
    if (form.get('decision') !== 'allow')
      return show(ctx, request, prompt, { status: 400, error: phrase('consent.choose') });
    const declined = declinedScopes(form, request);
    const error = checkDeclined(declined, request);
    if (error) return show(ctx, request, prompt, { status: 400, error, declined });
    request.stash.consent = { ...prompt, approval: { declined, at: Date.now() } } satisfies Prompt;
    seeOther(ctx, request.resumeUrl);
  }

  const route = { name: 'consent.consent', path: PATHS.consent, onlyIf: deps.hasConsentPage };
  return [{ ...route, methods: ['GET', 'POST'], audience: 'person', chain: [resumeIfNamed(deps), consentPage] }];
}

interface FormError {
  status: number;
  error: Text;
  declined?: string[];
}

/** A browser sends nothing for an unchecked box, so the form also lists the optional scopes that it showed. */
function declinedScopes(form: URLSearchParams, { scopes }: AuthorizationRequest): string[] {
  const offered = form.get('optional')?.split(' ') ?? [];
  return scopes.filter((scope) => offered.includes(scope) && !form.getAll('scope').includes(scope));
}

/** A declined scope may have become required since the page was shown. The user is then asked again. */
function checkDeclined(declined: string[], { scopes, optionalScopes }: AuthorizationRequest): Text | undefined {
  if (declined.some((scope) => !optionalScopes.includes(scope))) return phrase('consent.required');
  return declined.length === scopes.length ? phrase('consent.nothingTicked') : undefined;
}

/** The host stays in its ASCII (Punycode) form, which exposes look-alike letters. */
function describeDestination(redirectUri: string): Text {
  const url = new URL(redirectUri);
  if (!['http:', 'https:'].includes(url.protocol))
    return phrase('consent.localApp', { scheme: url.protocol.slice(0, -1) });
  return isLoopback(url) ? phrase('consent.thisDevice', { host: url.host }) : url.host;
}
