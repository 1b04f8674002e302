import type { Context, Middleware } from 'koa';
import type { Audit } from '../core/audit/audit.js';
import type { EventBus } from '../core/audit/events.js';
import type { Atomically } from '../core/audit/transaction.js';
import type { Clients } from '../core/clients/clients.js';
import type { AccessTokens } from '../core/grants/access-tokens.js';
import type { Consents } from '../core/grants/consents.js';
import type { WaitingDevice } from '../core/grants/device-codes.js';
import type { Grants } from '../core/grants/grants.js';
import type { Perform } from '../core/operations/perform.js';
import type { Resources } from '../core/resources/resources.js';
import type { SignIns } from '../core/sessions/sign-ins.js';
import type { Settings } from '../core/settings/schema.js';
import type { AccountRules } from '../core/users/account-rules.js';
import type { Users } from '../core/users/directory.js';
import type { SignIn } from '../core/users/sign-in.js';
import type { ApiKeyStore } from '../features/api-keys/store.js';
import type { Metrics } from '../features/monitoring/metrics.js';
import { hasAuthorizationRequest } from '../oauth/authorize/order.js';
import type { AuthorizationRequest } from '../oauth/authorize/request.js';
import { resumeIdOf } from '../oauth/authorize/resume.js';
import type { ValidateLogout } from '../oauth/engine/logout.js';
import type { Changes } from '../platform/database/changes.js';
import type { Database } from '../platform/database/database.js';
import { named } from '../platform/http/routes.js';
import type { Web } from '../platform/http/web.js';
import type { Contributions } from './contributions.js';
import type { ModuleContext } from './module.js';

/**
 * What the built-in modules are given: any module's context and more, with the server's settings as their own. They
 * reach an authorization only as an app does, through the chain.
 */
export interface Services extends ModuleContext<Settings> {
  settings: Settings;
  web: Web;
  events: EventBus;
  database: Database;
  changes: Changes;
  clients: Clients;
  resources: Resources;
  users: Users;
  consents: Consents;
  accessTokens: AccessTokens;
  /** The only way for a page or the admin API to manage anything. */
  perform: Perform;
  accountRules: AccountRules;
  metrics?: Metrics;
  signIn: SignIn;
  grants: Grants;
  apiKeys: ApiKeyStore;
  audit: Audit;
  atomically: Atomically;
  /** Whether this browser could still go on with a pending authorization. */
  canResume(ctx: Context, id: string): Promise<boolean>;
  /** Complete once all modules have started. */
  contributions: Contributions;
  signIns: SignIns;
  devices: {
    find(userCode: string): Promise<WaitingDevice | undefined>;
    /** Returns the address at which the chain takes the device's request up. */
    start(ctx: Context, waiting: WaitingDevice, userCode: string): Promise<string>;
    deny(ctx: Context, waiting: WaitingDevice, clientName: string): Promise<void>;
  };
  validateLogout: ValidateLogout;
  /** Whether a logout would end anything, here or at a client. */
  isSignedInAnywhere(ctx: Context, clientId?: string): Promise<boolean>;
  logout(ctx: Context): Promise<void>;
  /** False where an embedding app has put its own in that page's place. Ask at a request, not at the start. */
  hasLoginPage(): boolean;
  hasConsentPage(): boolean;
  validateAuthorization: Middleware;
}

/** For a page that serves a pending authorization, if its URL names one. */
export function resumeIfNamed({ validateAuthorization }: Services): Middleware {
  return named('resumeIfNamed', (ctx, next) => (resumeIdOf(ctx) ? validateAuthorization(ctx, next) : next()));
}

export function authorizationRequestOf(ctx: Context): AuthorizationRequest | undefined {
  return hasAuthorizationRequest(ctx) ? ctx.state.authorizationRequest : undefined;
}

/** The address of one of our pages, for the same pending authorization. */
export function pageUrl({ site }: Web, path: string, request: AuthorizationRequest | undefined): string {
  return site.url(path, request && new URL(request.resumeUrl).searchParams);
}
