import type { Context } from 'koa';
import type { Clients } from '../../core/clients/clients.js';
import { ADMISSION_REFUSALS } from '../../core/grants/admission.js';
import { staysConnected } from '../../core/grants/consents.js';
import { epochSeconds } from '../../core/grants/time.js';
import type { Tokens } from '../../core/grants/tokens.js';
import { canBeImpersonated, isOptional } from '../../core/resources/access.js';
import { describeScope, type Resources } from '../../core/resources/resources.js';
import type { Settings } from '../../core/settings/schema.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../../core/users/assurance.js';
import { checkedAuthTime, type SignedInUser, toSignedInUser } from '../../core/users/user.js';
import { randomToken } from '../../platform/crypto/random.js';
import type { Database } from '../../platform/database/database.js';
import type { AddressLimit } from '../../platform/http/address-limit.js';
import { browserId } from '../../platform/http/browser.js';
import type { Web } from '../../platform/http/web.js';
import { isImplicit } from '../grants/implicit.js';
import type { Approval, Authorizer } from './authorizer.js';
import type { ValidAuthorization } from './checks.js';
import { type PendingAuthorization, type PendingAuthorizations, resumeUrlOf } from './pending.js';
import { type AuthorizationRequest, RIGHT_ORDER } from './request.js';

/** What the links of the chain need. */
export interface ChainDeps {
  settings: Settings;
  web: Web;
  database: Database;
  clients: Clients;
  resources: Resources;
  limitAnonymousWrites: AddressLimit;
  tokens: Tokens;
  authorizer: Authorizer;
  pending: PendingAuthorizations;
}

/** One pass of an authorization request through the chain. The app sees it as an `AuthorizationRequest`. */
export interface AuthorizationTransaction {
  valid: ValidAuthorization;
  id: string;
  /** The row that it resumes, if it does. */
  resumed?: PendingAuthorization;
  startedAt: number;
  /** Whether the app stays connected. It is fixed at the start, so that the grant is what the consent page showed. */
  isLasting: boolean;
  stash: Record<string, unknown>;
  /** The browser that was handed the resume URL, if one was. */
  browser?: string;
  user?: SignedInUser;
  /** The optional scopes that the user has declined before, where they are not asked again. */
  declined?: readonly string[];
  /** The scopes that were granted, or false. */
  decision?: readonly string[] | false;
  /** The user has pressed Deny on the consent page. The request then ends when it resumes, before the app's steps. */
  isDenied?: boolean;
  reachedHandler?: boolean;
}

/** Each reason for which the chain ends without a grant, with the `error_description` that the client gets. */
export const DENIALS = {
  ...ADMISSION_REFUSALS,
  denied: 'the request was denied',
  sign_in_too_old: 'the sign-in is older than the request allows',
  other_user: 'the user is not the one that id_token_hint names',
};

export type Denial = keyof typeof DENIALS;

/** How the chain ends. */
export type Outcome = Approval | Denial;

const TIME_TO_CONSENT = 300;

export const transactions = new WeakMap<Context, AuthorizationTransaction>();

/** The id of the sign-in at the built-in pages that a request was found to have, for the grant that it may make. */
export const signInsInUse = new WeakMap<Context, string>();

export function startTransaction(valid: ValidAuthorization): AuthorizationTransaction {
  return { valid, id: randomToken(), startedAt: epochSeconds(), isLasting: staysConnected(valid.client), stash: {} };
}

export function transactionOf(ctx: Context): AuthorizationTransaction {
  const transaction = transactions.get(ctx);
  if (!transaction) throw new Error(`This step ran before validateAuthorization(). ${RIGHT_ORDER}`);
  return transaction;
}

/** Whether earlier consent is not enough, so that the user has to agree to this very request. */
export function needsFreshConsent({ client, params, prompt, redirectUri }: ValidAuthorization): boolean {
  const request = { redirectUri, isImplicit: isImplicit(params) };
  return !client.trusted && (prompt.includes('consent') || canBeImpersonated(client, request));
}

export function needsLogin(
  { valid, resumed, startedAt }: AuthorizationTransaction,
  authTime: number | undefined,
): boolean {
  // A sign-in that was made for this request satisfies it for as long as it takes to read the consent page.
  if (resumed && authTime !== undefined && authTime >= Math.max(startedAt, epochSeconds() - TIME_TO_CONSENT))
    return false;
  if (valid.prompt.includes('login')) return true;
  return valid.maxAge !== undefined && (authTime === undefined || epochSeconds() - authTime > valid.maxAge);
}

export function toAuthorizationRequest(
  { settings, web, tokens }: ChainDeps,
  ctx: Context,
  transaction: AuthorizationTransaction,
): AuthorizationRequest {
  const { client, redirectUri, device, scopes, resources, prompt, loginHint, subjectHint } = transaction.valid;
  const optionalScopes = scopes.filter((scope) => isOptional(client, resources, scope));
  return Object.freeze<AuthorizationRequest>({
    client: Object.freeze({
      id: client.id,
      name: client.name,
      uri: client.metadata.client_uri,
      trusted: client.trusted,
      verified: client.verified,
    }),
    redirectUri,
    userCode: device?.userCode,
    scopes: Object.freeze([...scopes]),
    optionalScopes: Object.freeze(optionalScopes),
    resources: Object.freeze(resources.map(({ id }) => id)),
    prompt: Object.freeze([...prompt]),
    maxAge: transaction.valid.maxAge,
    loginHint,
    subjectHint,
    stash: transaction.stash,

    // Reading this is what gets the request stored, so one that is decided at once writes no row.
    get resumeUrl(): string {
      transaction.browser ??= browserId(web.site, ctx);
      return resumeUrlOf(web.site, transaction.id, client.id);
    },
    get user(): SignedInUser | undefined {
      return transaction.user;
    },

    describeScope: (scope) => web.pages.translator(ctx).say(describeScope(scope, resources)),
    needsLogin: (authTime) => needsLogin(transaction, checkedAuthTime(authTime)),

    needsSecondFactor: (user) =>
      !hasSecondFactor(user.amr) &&
      (transaction.valid.asksForSecondFactor || mustGiveSecondFactor(settings, user, client)),

    async needsConsent(): Promise<boolean> {
      if (!transaction.user) throw new Error('Call setUser() before needsConsent().');
      if (client.trusted) return false;
      if (needsFreshConsent(transaction.valid)) return true;
      const question = { subject: transaction.user.id, client, resources, isLasting: transaction.isLasting };
      const declined = await tokens.consents.declined({ ...question, scopes: optionalScopes });
      const rest = scopes.filter((scope) => !declined.includes(scope));
      const isSettled = rest.length > 0 && (await tokens.consents.covers({ ...question, scopes: rest }));
      transaction.declined = isSettled ? declined : undefined;
      return !isSettled;
    },

    setUser(given): void {
      const user = toSignedInUser(given);
      // One user's approval does not pass to another.
      if (transaction.user && transaction.user.id !== user.id) {
        transaction.decision &&= undefined;
        transaction.declined = undefined;
      }
      transaction.user = user;
    },

    setAuthorizationApproved(approved, ...given): void {
      // A form's "false" or "deny" is truthy.
      if (typeof approved !== 'boolean') throw new TypeError('setAuthorizationApproved() takes true or false.');
      // The list may come straight from a form, so what was not asked for is ignored. A posted form in which no box
      // was ticked has no such field at all.
      const isFromForm = given.length > 0 && transaction.resumed && ctx.method === 'POST';
      const [granted = isFromForm ? [] : scopes] = given;
      const chosen = new Set([granted].flat());
      transaction.decision =
        approved && scopes.filter((scope) => chosen.has(scope) && !transaction.declined?.includes(scope));
    },
  });
}
