import type { Context } from 'koa';
import { describeScope } from '../clients/resources.js';
import { randomToken } from '../crypto/random.js';
import { browserId } from '../http/browser.js';
import { PATHS } from '../http/site.js';
import type { ValidAuthorization } from '../provider/authorization.js';
import type { ConsentQuestion } from '../tokens/consents.js';
import { epochSeconds } from '../tokens/time.js';
import { toUser } from '../users/user.js';
import type { ChainNeeds } from './needs.js';
import type { PendingAuthorization } from './pending.js';
import type { AuthorizationRequest, SignedInUser } from './request.js';

/** One pass of an authorization request through the chain. The app sees it as an `AuthorizationRequest`. */
export interface Passage {
  valid: ValidAuthorization;
  id: string;
  /** The row that it resumes, if it does. */
  resumed?: PendingAuthorization;
  startedAt: number;
  stash: Record<string, unknown>;
  /** The browser that was handed the resume URL, if one was. */
  browser?: string;
  user?: SignedInUser;
  /** The scopes that were granted, or false. */
  decision?: readonly string[] | false;
  reachedHandler?: boolean;
}

const TIME_TO_CONSENT = 300;

export const passages = new WeakMap<Context, Passage>();

export function startPassage(valid: ValidAuthorization): Passage {
  return { valid, id: randomToken(), startedAt: epochSeconds(), stash: {} };
}

export function needsLogin({ valid, resumed, startedAt }: Passage, authTime: number | undefined): boolean {
  // A sign-in that was made for this request satisfies it for as long as it takes to read the consent page.
  if (resumed && authTime !== undefined && authTime >= Math.max(startedAt, epochSeconds() - TIME_TO_CONSENT))
    return false;
  if (valid.prompt.includes('login')) return true;
  return valid.maxAge !== undefined && (authTime === undefined || epochSeconds() - authTime > valid.maxAge);
}

export function consentQuestion({ valid: { client, resources, scopes } }: Passage, subject: string): ConsentQuestion {
  return { subject, clientId: client.id, resources, scopes };
}

export function toAuthorizationRequest(
  { web, tokens }: ChainNeeds,
  ctx: Context,
  passage: Passage,
): AuthorizationRequest {
  const { client, redirectUri, scopes, resources, prompt, loginHint, subjectHint } = passage.valid;
  return Object.freeze<AuthorizationRequest>({
    client: Object.freeze({ id: client.id, name: client.name, uri: client.uri, trusted: client.trusted }),
    redirectUri,
    scopes: Object.freeze([...scopes]),
    resources: Object.freeze(resources.map(({ id }) => id)),
    prompt: Object.freeze([...prompt]),
    loginHint,
    subjectHint,
    stash: passage.stash,

    // Reading this is what gets the request stored, so one that is decided at once writes no row.
    get resumeUrl(): string {
      passage.browser ??= browserId(web.site, ctx);
      // The client id lets the error page offer the way back, once the row is gone.
      return web.site.url(PATHS.authorize, { resume: passage.id, client_id: client.id });
    },
    get user(): SignedInUser | undefined {
      return passage.user;
    },

    describeScope: (scope) => describeScope(scope, resources),
    needsLogin: (authTime) => needsLogin(passage, checkedAuthTime(authTime)),

    async needsConsent(): Promise<boolean> {
      if (!passage.user) throw new Error('Call setUser() before needsConsent().');
      if (client.trusted) return false;
      return prompt.includes('consent') || !(await tokens.consents.covers(consentQuestion(passage, passage.user.id)));
    },

    setUser(user): void {
      passage.user = { ...toUser(user), authTime: checkedAuthTime(user.authTime), amr: user.amr?.map(String) };
    },

    setAuthorizationApproved(approved, granted = scopes): void {
      // A form's "false" or "deny" is truthy.
      if (typeof approved !== 'boolean') throw new TypeError('setAuthorizationApproved() takes true or false.');
      // The list may come straight from a form, so what was not asked for is ignored.
      const chosen = new Set([granted].flat());
      passage.decision = approved && scopes.filter((scope) => chosen.has(scope));
    },
  });
}

/** Milliseconds would pass every max_age, for ever. */
function checkedAuthTime(authTime: number | null | undefined): number | undefined {
  if (authTime === undefined || authTime === null) return undefined;
  if (typeof authTime === 'number' && authTime >= 0 && authTime <= epochSeconds() + 300) return Math.floor(authTime);
  throw new TypeError('authTime must be a past time in epoch seconds, such as Math.floor(Date.now() / 1000).');
}
