// A device's request takes the same way through the chain as a browser's. It enters as a pending request, and leaves
// as a decision for the device's next poll to find.

import type { Context } from 'koa';
import { SECOND_FACTOR_MISSING } from '../../core/grants/admission.js';
import { staysConnected } from '../../core/grants/consents.js';
import type { DeviceDecision, WaitingDevice } from '../../core/grants/device-codes.js';
import { epochSeconds } from '../../core/grants/time.js';
import { PATHS } from '../../core/paths.js';
import { randomToken } from '../../platform/crypto/random.js';
import { addressOf } from '../../platform/http/address.js';
import { browserId } from '../../platform/http/browser.js';
import { Refusal } from '../../platform/http/refusal.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { ValidAuthorization } from '../engine/valid-authorization.js';
import type { ChainDeps } from './deps.js';
import { resumeUrlOf } from './resume.js';

type Device = NonNullable<ValidAuthorization['device']>;

// Those of the device's error descriptions that are about the user. The others are about the client.
const REASONS = new Map([
  ['the request was denied', phrase('device.refused.denied')],
  ['the account is not active', phrase('device.refused.inactive')],
  [SECOND_FACTOR_MISSING, phrase('device.refused.secondFactor')],
  ['the account has no role', phrase('device.refused.noRole')],
]);

/** Returns the address at which the chain takes the request up. */
export async function startDeviceApproval(
  deps: ChainDeps,
  ctx: Context,
  waiting: WaitingDevice,
  userCode: string,
): Promise<string> {
  const { site } = deps.web;
  deps.limitAnonymousWrites(addressOf(ctx));
  const id = randomToken();
  const client = await deps.clients.find(waiting.clientId);
  const isLasting = client !== undefined && staysConnected(client);
  const pending = { params: '', device: { id: waiting.id, userCode }, startedAt: epochSeconds(), isLasting, stash: {} };
  await deps.pending.create(id, browserId(site, ctx), pending);
  return resumeUrlOf(site, id, waiting.clientId);
}

export async function validateDevice(deps: ChainDeps, device: Device): Promise<ValidAuthorization> {
  const waiting = await deps.tokens.deviceCodes.findWaiting({ id: device.id });
  const client = waiting && (await deps.clients.find(waiting.clientId));
  if (!waiting || !client) throw noLongerWaiting(deps);
  const { scopes, resources, maxAge, loginHint, subjectHint, caller, asksForSecondFactor } = waiting.request;
  return {
    ...{ params: new URLSearchParams(), client, device, loginHint, subjectHint, caller, asksForSecondFactor },
    scopes: scopes.filter((scope) => client.scopes.includes(scope)),
    resources: resources.flatMap((id) => deps.resources.find(id) ?? []),
    // Consent that was given before says nothing about whose device this is (RFC 8628 §5.4).
    prompt: maxAge === 0 ? ['login', 'consent'] : ['consent'],
    maxAge: maxAge || undefined,
  };
}

export async function answerDevice(
  deps: ChainDeps,
  ctx: Context,
  { id, clientName }: { id: string; clientName: string },
  decision: DeviceDecision,
  grantId?: string,
): Promise<void> {
  if (!(await deps.tokens.deviceCodes.decide(id, decision, grantId))) throw noLongerWaiting(deps);
  const title = phrase(grantId ? 'device.connected.title' : 'device.refused.title');
  const refusal = REASONS.get(decision.refusal ?? '') ?? decision.refusal;
  deps.web.pages.render(ctx, 'device/decided', { title, clientName, refusal });
}

function noLongerWaiting({ web }: ChainDeps): Refusal {
  return new Refusal(400, 'expired_token', phrase('device.over.text'), {
    title: phrase('device.over.title'),
    wayBack: { href: web.site.url(PATHS.device), label: phrase('device.over.again') },
  });
}
