// A request that waits for the user is a row of its own, so that two tabs cannot overwrite each other. Only the
// browser that started it can resume it.

import type { Context } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { PATHS } from '../../core/paths.js';
import { digest } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';
import type { KeptResponse } from '../../platform/forms/responses.js';
import { knownBrowserIds } from '../../platform/http/browser.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Site } from '../../platform/http/site.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { BackchannelState } from './backchannel.js';
import type { ChainDeps } from './transaction.js';
import type { CheckedParams } from './valid-request.js';

const TTL = 2 * 3600;
const TIME_TO_ANSWER = 15;

export interface PendingAuthorization {
  /** They can include an ID token, which is why the row is sealed. */
  params: string;
  /** What oidc-provider made of the parameters. It holds for as long as the client has this fingerprint. */
  checked?: CheckedParams;
  clientFingerprint?: string;
  /** The result of `termsOf` for its authorization details. */
  terms?: string;
  /** In place of the parameters, for a device's request. */
  device?: { id: string; userCode: string };
  backchannel?: BackchannelState;
  startedAt: number;
  /** Absent from a request that an earlier release stored. */
  isLasting?: boolean;
  stash: Record<string, unknown>;
  /** The user has pressed Deny, and the client has yet to be told. */
  isDenied?: boolean;
}

export interface PendingAuthorizations {
  create(id: string, browser: string, pending: PendingAuthorization): Promise<void>;
  update(id: string, pending: PendingAuthorization): Promise<void>;
  find(id: string, browsers: string[]): Promise<PendingAuthorization | undefined>;
  /** True for exactly one caller, which then calls `keepAnswer`, with nothing if there is none to repeat. */
  finish(id: string): Promise<boolean>;
  keepAnswer(id: string, answer: KeptAnswer | undefined, seconds: number): Promise<void>;
  findAnswer(id: string, browsers: string[]): Promise<KeptAnswer | 'running' | undefined>;
}

/** How a request ended. */
export interface KeptAnswer {
  response: KeptResponse;
  clientId: string;
  /** The grant whose code or token the response carries. */
  grantId?: string;
  /** A digest of the app's own form, if posting that ended the request. */
  form?: string;
}

// The row of a finished request holds its answer, under a key that no id leads `find` to.
const answerKey = (id: string): string => `answer ${digest(id)}`;

export function createPendingAuthorizations(database: Queryable, keyring: Keyring): PendingAuthorizations {
  async function read(key: string, browsers: string[]): Promise<string | undefined> {
    const [row] = await database.query<{ sealed_data: string }>(
      `select sealed_data from grantry.pending_authorizations
       where digest = $1 and browser_digest = any ($2) and expires_at > now()`,
      [key, browsers.map(digest)],
    );
    return row?.sealed_data;
  }

  return {
    async create(id, browser, pending): Promise<void> {
      await database.query(
        `insert into grantry.pending_authorizations (digest, browser_digest, sealed_data, expires_at)
         values ($1, $2, $3, now() + make_interval(secs => $4))`,
        [digest(id), digest(browser), await keyring.seal('authorization', pending), TTL],
      );
    },

    async update(id, pending): Promise<void> {
      await database.query('update grantry.pending_authorizations set sealed_data = $2 where digest = $1', [
        digest(id),
        await keyring.seal('authorization', pending),
      ]);
    },

    async find(id, browsers): Promise<PendingAuthorization | undefined> {
      const sealed = await read(digest(id), browsers);
      return sealed ? keyring.open('authorization', sealed) : undefined;
    },

    async finish(id): Promise<boolean> {
      const finished = await database.query(
        `update grantry.pending_authorizations
         set digest = $2, sealed_data = '', expires_at = now() + make_interval(secs => $3) where digest = $1 returning 1`,
        [digest(id), answerKey(id), TIME_TO_ANSWER],
      );
      return finished.length > 0;
    },

    async keepAnswer(id, answer, seconds): Promise<void> {
      await database.query(
        `update grantry.pending_authorizations set sealed_data = $2, expires_at = now() + make_interval(secs => $3)
         where digest = $1`,
        [answerKey(id), answer ? await keyring.seal('answer', { ...answer, id }) : '', answer ? seconds : 0],
      );
    },

    async findAnswer(id, browsers): Promise<KeptAnswer | 'running' | undefined> {
      const sealed = await read(answerKey(id), browsers);
      if (sealed === '') return 'running';
      const answer = sealed ? await keyring.open<KeptAnswer & { id: string }>('answer', sealed) : undefined;
      return answer?.id === id ? answer : undefined;
    },
  };
}

/** Whoever uses the browser next must not be sent to a client with the last user's code. */
export async function deleteAnswers(on: Queryable, browsers: string[]): Promise<void> {
  const sql = "delete from grantry.pending_authorizations where browser_digest = any ($1) and digest like 'answer %'";
  await on.query(sql, [browsers.map(digest)]);
}

/** The client id and the languages are for the error page, once the row is gone. */
export function resumeUrlOf(site: Site, id: string, clientId: string, uiLocales?: string): string {
  return site.url(PATHS.authorize, { resume: id, client_id: clientId, ...(uiLocales && { ui_locales: uiLocales }) });
}

export function resumeIdOf(ctx: Context): string | undefined {
  return new URLSearchParams(ctx.querystring).get('resume') || undefined;
}

export async function findPending(deps: ChainDeps, ctx: Context, id: string): Promise<PendingAuthorization> {
  const browsers = knownBrowserIds(deps.web.site, ctx);
  const found = browsers.length > 0 && (await deps.pending.find(id, browsers));
  if (found) return found;
  throw await noLongerPending(deps, ctx);
}

export async function noLongerPending({ web, clients }: ChainDeps, ctx: Context): Promise<Refusal> {
  const wayBack = linkTo(await clients.find(String(ctx.query.client_id)));
  if (knownBrowserIds(web.site, ctx).length === 0) {
    const message = phrase('core.otherBrowser.text');
    return new Refusal(400, 'invalid_request', message, { title: phrase('core.otherBrowser.title'), wayBack });
  }
  const message = phrase('core.signInOver.text');
  return new Refusal(400, 'invalid_request', message, { title: phrase('core.signInOver.title'), wayBack });
}
