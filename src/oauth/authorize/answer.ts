// How the chain's outcome reaches whoever asked.
import type { Context } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import type { Grant } from '../../core/grants/grants.js';
import { browserId } from '../../platform/http/browser.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { isLoopback } from '../../platform/settings/values.js';
import { sendAnswer, toErrorPage } from '../engine/answers.js';
import type { ProviderAnswer, SignedIn } from '../engine/call.js';
import type { ValidAuthorization } from '../engine/valid-authorization.js';
import type { ChainDeps } from './deps.js';
import { answerDevice } from './device.js';

export type Outcome = { grant: Grant; signedIn: SignedIn } | { grant?: never; error: string; description: string };

export async function answer(
  deps: ChainDeps,
  ctx: Context,
  valid: ValidAuthorization,
  outcome: Outcome,
): Promise<void> {
  const { web, authorizer, tokens } = deps;
  const { client, device } = valid;
  if (device) {
    const decision = outcome.grant ? outcome.signedIn : { refusal: outcome.description };
    return answerDevice(deps, ctx, { id: device.id, clientName: client.name }, decision, outcome.grant?.id);
  }
  if (!outcome.grant) return sendAnswer(web, ctx, await authorizer.refuse(valid, outcome.error, outcome.description));

  const { grant, signedIn } = outcome;
  const sid =
    client.metadata.backchannel_logout_uri &&
    (await tokens.logoutNotices.expect(browserId(web.site, ctx, { keep: true }), client, grant.user.id));
  sendAnswer(web, ctx, await authorizer.approve(valid, grant, { ...signedIn, sid }));
}

/**
 * For an error that goes out before the user has seen any page. Anyone can register a site of their own, and would
 * then have links to this server that lead straight to it (RFC 9700 §4.11.2). So the user is shown where it leads.
 */
export function answerUnseen({ web }: ChainDeps, ctx: Context, given: ProviderAnswer): void {
  const { client, refusal, body, headers, oidc } = given;
  const target = body === undefined ? null : URL.parse(String(oidc.params?.redirect_uri));
  const isKnown = client?.verified || (refusal?.code.endsWith('_required') && !client?.isUnused);
  // An app's own scheme is no exception, as some open a browser at any site.
  const isWeb = target?.protocol === 'https:' || target?.protocol === 'http:';
  if (!refusal || !target || (isWeb && isLoopback(target)) || isKnown) {
    sendAnswer(web, ctx, given);
    return;
  }
  const label = isWeb
    ? phrase('core.returnTo', { place: target.host })
    : phrase('core.returnToApp', { scheme: target.protocol });
  throw toErrorPage(refusal, headers.location ? { href: headers.location, label } : linkTo(client));
}
