// Verifies an authentication with a passkey (WebAuthn §7.2).

import type { PublicKeyCredentialRequestOptionsJSON } from '@simplewebauthn/server';
import type { Context } from 'koa';
import { z } from 'zod';
import { logRefusal } from '../../platform/http/failures.js';
import type { SignInState } from '../login/index.js';
import type { MfaDeps } from './index.js';
import { countUse, findPasskey, type Passkey, promotePasskey } from './passkeys.js';
import {
  binary,
  type Ceremony,
  CHALLENGE_TTL,
  causeOf,
  credentialFields,
  expectAnswer,
  newChallenge,
  readCredential,
  rpIdOf,
} from './relying-party.js';

const assertionSchema = z.object({
  ...credentialFields,
  response: z.object({
    clientDataJSON: binary,
    authenticatorData: binary,
    signature: binary,
    userHandle: binary.optional(),
  }),
});

/** `after` is the sign-in that the passkey completes. Without it, the passkey stands alone and must verify its user. */
const ceremonyOf = (after?: SignInState): Ceremony => (after ? ['second factor', after.id] : ['sign in']);

/** The options are built by hand, or every visit to the login page would load the WebAuthn library. */
export function requestOptions(
  deps: MfaDeps,
  ctx: Context,
  after?: SignInState,
  passkeys: Passkey[] = [],
): PublicKeyCredentialRequestOptionsJSON {
  return {
    rpId: rpIdOf(deps.web.site),
    challenge: Buffer.from(newChallenge(deps, ctx, ceremonyOf(after))).toString('base64url'),
    timeout: (CHALLENGE_TTL / 3) * 1000,
    userVerification: after ? 'discouraged' : 'required',
    allowCredentials: passkeys.map(({ credentialId: id, transports }) => ({ type: 'public-key', id, transports })),
  };
}

/** Verifies an assertion. Returns the passkey, its owner and the `amr` values (RFC 8176) that it proves. */
export async function checkAssertion(
  deps: MfaDeps,
  ctx: Context,
  form: URLSearchParams,
  after?: SignInState,
): Promise<{ id: string; subject: string; amr: string[]; standsAlone: boolean } | undefined> {
  const { database, web } = deps;
  const refuse = (cause: string): undefined =>
    void logRefusal(web, ctx, after ? 'wrong_second_factor' : 'wrong_credentials', `passkey refused: ${cause}`);

  const response = readCredential(assertionSchema, form);
  if (!response) return refuse('the response is malformed');
  const passkey = await findPasskey(database, response.id);
  if (!passkey) return refuse('it is not registered');
  if (after && passkey.subject !== after.user.id) return refuse("it is another user's");
  // An authenticator may leave the handle out only where we named its credential.
  const { userHandle } = response.response;
  if (userHandle ? userHandle !== passkey.userHandle : !after) return refuse("the user handle is not its owner's");

  const { verifyAuthenticationResponse } = await import('@simplewebauthn/server');
  const { expected, spend } = expectAnswer(deps, ctx, ceremonyOf(after));
  const publicKey = new Uint8Array(Buffer.from(passkey.publicKey, 'base64url'));
  const result = await verifyAuthenticationResponse({
    ...expected,
    response,
    credential: { id: passkey.credentialId, publicKey, counter: passkey.signCount },
    requireUserVerification: !after,
  }).catch(causeOf);
  if (typeof result === 'string') return refuse(result);
  if (!result.verified) return refuse('the signature is wrong');

  const { newCounter, credentialDeviceType } = result.authenticationInfo;
  if (!(await spend())) return refuse('the challenge was used before');
  if (!(await countUse(database, passkey.id, newCounter))) return refuse('its counter has not risen');
  if (after && !passkey.standsAlone) await database.transaction((on) => promotePasskey(on, passkey, after.id));
  const { id, subject, standsAlone } = passkey;
  return { id, subject, standsAlone, amr: amrOfPasskey(credentialDeviceType) };
}

/** A key that can be synced is not held by hardware alone. */
export function amrOfPasskey(deviceType: 'singleDevice' | 'multiDevice'): string[] {
  return [deviceType === 'singleDevice' ? 'hwk' : 'swk', 'user'];
}
