// A device's request takes the same way through the chain as a browser's. It enters as a pending request, and leaves
// as a decision for the device's next poll to find.
import type { Context } from 'koa';
import { addressOf } from '../caller/address.js';
import { randomToken } from '../crypto/random.js';
import { browserId } from '../http/browser.js';
import { phrase } from '../http/phrase.js';
import { Refusal } from '../http/refusal.js';
import { PATHS } from '../http/site.js';
import type { ValidAuthorization } from '../provider/valid-authorization.js';
import type { DeviceDecision, WaitingDevice } from '../tokens/device-codes.js';
import { epochSeconds } from '../tokens/time.js';
import type { ChainNeeds } from './needs.js';
import { resumeUrlOf } from './resume.js';

type Device = NonNullable<ValidAuthorization['device']>;

// Those of the device's error descriptions that are about the user. The others are about the client.
const REASONS = new Map([
  ['the request was denied', phrase('device.refused.denied')],
  ['the account is not active', phrase('device.refused.inactive')],
  ['the account has no role', phrase('device.refused.noRole')],
]);

/** Returns the address at which the chain takes the request up. */
export async function startDeviceApproval(
  needs: ChainNeeds,
  ctx: Context,
  waiting: WaitingDevice,
  userCode: string,
): Promise<string> {
  const { site } = needs.web;
  needs.limitAnonymousWrites(addressOf(ctx));
  const id = randomToken();
  const pending = { params: '', device: { id: waiting.id, userCode }, startedAt: epochSeconds(), stash: {} };
  await needs.pending.create(id, browserId(site, ctx), pending);
  return resumeUrlOf(site, id, waiting.clientId);
}

export async function validateDevice(needs: ChainNeeds, device: Device): Promise<ValidAuthorization> {
  const waiting = await needs.tokens.deviceCodes.findWaiting({ id: device.id });
  const client = waiting && (await needs.clients.find(waiting.clientId));
  if (!waiting || !client) throw noLongerWaiting(needs);
  const { scopes, resources, maxAge, loginHint, subjectHint, caller } = waiting.request;
  return {
    ...{ params: new URLSearchParams(), client, device, loginHint, subjectHint, caller },
    scopes: scopes.filter((scope) => client.scopes.includes(scope)),
    resources: resources.flatMap((id) => needs.resources.find(id) ?? []),
    // Consent that was given before says nothing about whose device this is (RFC 8628 §5.4).
    prompt: maxAge === 0 ? ['login', 'consent'] : ['consent'],
    maxAge: maxAge || undefined,
  };
}

export async function answerDevice(
  needs: ChainNeeds,
  ctx: Context,
  { id, clientName }: { id: string; clientName: string },
  decision: DeviceDecision,
  grantId?: string,
): Promise<void> {
  if (!(await needs.tokens.deviceCodes.decide(id, decision, grantId))) throw noLongerWaiting(needs);
  const title = phrase(grantId ? 'device.connected.title' : 'device.refused.title');
  const refusal = REASONS.get(decision.refusal ?? '') ?? decision.refusal;
  needs.web.pages.render(ctx, 'device/decided', { title, clientName, refusal });
}

function noLongerWaiting({ web }: ChainNeeds): Refusal {
  return new Refusal(400, 'expired_token', phrase('device.over.text'), {
    title: phrase('device.over.title'),
    wayBack: { href: web.site.url(PATHS.device), label: phrase('device.over.again') },
  });
}
