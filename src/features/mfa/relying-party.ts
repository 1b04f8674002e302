// Our WebAuthn relying party and its challenges. A challenge carries its own MAC, so issuing one stores nothing. Only
// an answered challenge is stored, until it would have expired, to prevent a replay.

import { isIP } from 'node:net';
import type { Context } from 'koa';
import { z } from 'zod';
import { epochSeconds } from '../../core/grants/time.js';
import { firstUseChecker } from '../../core/grants/used-proofs.js';
import { randomToken } from '../../platform/crypto/random.js';
import { browserId, knownBrowserIds } from '../../platform/http/browser.js';
import type { Site } from '../../platform/http/site.js';
import type { MfaDeps } from './index.js';

export const CHALLENGE_TTL = 15 * 60;

export const rpIdOf = ({ origin }: Site): string => new URL(origin).hostname;

/** Browsers offer passkeys only for a domain name, and only in a secure context. */
export function canHavePasskeys(site: Site): boolean {
  const host = rpIdOf(site);
  return site.secure ? !isIP(host.replace(/^\[|\]$/g, '')) : /(^|\.)localhost$/.test(host);
}

/** The WebAuthn ceremony, with the sign-in and the user handle to which its challenge is bound. */
export type Ceremony = ['sign in'] | ['second factor', signIn: string] | ['register', signIn: string, handle: string];

export function newChallenge({ web }: MfaDeps, ctx: Context, ceremony: Ceremony): string {
  const [until, nonce] = [String(epochSeconds() + CHALLENGE_TTL), randomToken()];
  const mac = web.keyring.sign('passkey', JSON.stringify([ceremony, browserId(web.site, ctx), until, nonce]));
  return `${until}.${nonce}.${mac}`;
}

interface Expectation {
  /** These are the options for the library's verification of a response. */
  expected: { expectedOrigin: string; expectedRPID: string; expectedChallenge(encoded: string): boolean };
  /** Call this after the verification. It returns true for exactly one answer to the challenge. */
  spend(): Promise<boolean>;
}

export function expectAnswer(
  { web: { site, keyring }, database }: MfaDeps,
  ctx: Context,
  ceremony: Ceremony,
): Expectation {
  let answered: { nonce: string; until: number } | undefined;
  function expectedChallenge(encoded: string): boolean {
    const [until = '', nonce = '', mac = ''] = Buffer.from(encoded, 'base64url').toString().split('.');
    const isOurs = knownBrowserIds(site, ctx).some((browser) =>
      keyring.verify('passkey', JSON.stringify([ceremony, browser, until, nonce]), mac),
    );
    answered = isOurs && Number(until) > epochSeconds() ? { nonce, until: Number(until) } : undefined;
    return answered !== undefined;
  }
  return {
    expected: { expectedOrigin: site.origin, expectedRPID: rpIdOf(site), expectedChallenge },
    // The nonce is stored under the empty client id, which no client has.
    spend: async () => answered !== undefined && firstUseChecker(database)('', answered.nonce, answered.until),
  };
}

export const binary = z.base64url().max(16_384);

/** What our script posts in the field `credential`, around a ceremony's own response. */
export const credentialFields = {
  // WebAuthn allows 1023 bytes.
  id: z.base64url().min(1).max(1364),
  rawId: binary,
  type: z.literal('public-key'),
  clientExtensionResults: z.object({}),
};

export function readCredential<Schema extends z.ZodType>(
  schema: Schema,
  form: URLSearchParams,
): z.output<Schema> | undefined {
  try {
    return schema.parse(JSON.parse(form.get('credential') ?? ''));
  } catch {
    return undefined;
  }
}

/** Returns why the library rejected a response, without the values that its message quotes. */
export const causeOf = ({ message }: Error): string => String(message).replace(/ ?".*/s, '').slice(0, 200);
