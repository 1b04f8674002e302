// Registers a passkey (WebAuthn §7.1). Each is discoverable and verifies its user, so it can also sign in alone.

import type { PublicKeyCredentialCreationOptionsJSON } from '@simplewebauthn/server';
import type { Context } from 'koa';
import { z } from 'zod';
import { identityOf } from '../../core/users/user.js';
import { logRefusal } from '../../platform/http/failures.js';
import { signInOf } from '../login/index.js';
import type { MfaDeps } from './index.js';
import { amrOfPasskey } from './passkey-assertion.js';
import { newPasskey, type Passkey, passkeysOf, TRANSPORTS } from './passkeys.js';
import {
  binary,
  CHALLENGE_TTL,
  causeOf,
  credentialFields,
  expectAnswer,
  newChallenge,
  readCredential,
  rpIdOf,
} from './relying-party.js';
import type { NewFactor } from './store.js';

// These are the COSE ids of EdDSA, ES256 and RS256.
const supportedAlgorithmIDs = [-8, -7, -257];

const attestationSchema = z.object({
  ...credentialFields,
  response: z.object({
    clientDataJSON: binary,
    attestationObject: binary,
    transports: z.array(z.string()).transform((given) => TRANSPORTS.filter((known) => given.includes(known))),
  }),
});

/** The user handle is opaque. It is stable, so that an authenticator replaces a passkey that we no longer know. */
function handleOf({ web }: MfaDeps, subject: string, [first]: Passkey[]): string {
  return first?.userHandle ?? web.keyring.sign('user handle', subject);
}

export async function creationOptions(deps: MfaDeps, ctx: Context): Promise<PublicKeyCredentialCreationOptionsJSON> {
  const { id, user } = signInOf(ctx);
  const passkeys = await passkeysOf(deps.database, user.id);
  const handle = handleOf(deps, user.id, passkeys);
  const { generateRegistrationOptions } = await import('@simplewebauthn/server');
  return generateRegistrationOptions({
    rpName: deps.settings.branding.name,
    rpID: rpIdOf(deps.web.site),
    userID: new Uint8Array(Buffer.from(handle, 'base64url')),
    userName: identityOf(user),
    userDisplayName: user.name ?? identityOf(user),
    challenge: newChallenge(deps, ctx, ['register', id, handle]),
    timeout: (CHALLENGE_TTL / 3) * 1000,
    excludeCredentials: passkeys.map(({ credentialId, transports }) => ({ id: credentialId, transports })),
    authenticatorSelection: { residentKey: 'required', userVerification: 'required' },
    supportedAlgorithmIDs,
  });
}

export async function checkRegistration(
  deps: MfaDeps,
  ctx: Context,
  form: URLSearchParams,
): Promise<{ factor: NewFactor; amr: string[] } | undefined> {
  const refuse = (cause: string): undefined =>
    void logRefusal(deps.web, ctx, 'invalid_request', `new passkey refused: ${cause}`);
  const response = readCredential(attestationSchema, form);
  if (!response) return refuse('the response is malformed');

  const { id, user } = signInOf(ctx);
  const userHandle = handleOf(deps, user.id, await passkeysOf(deps.database, user.id));
  const { expected, spend } = expectAnswer(deps, ctx, ['register', id, userHandle]);
  const { verifyRegistrationResponse } = await import('@simplewebauthn/server');
  const result = await refuseCertificates(response.response.attestationObject)
    .then(() =>
      verifyRegistrationResponse({ ...expected, response, supportedAlgorithmIDs, requireUserVerification: true }),
    )
    .catch(causeOf);
  if (typeof result === 'string') return refuse(result);
  if (!result.verified) return refuse('the signature is wrong');
  const { credential, credentialDeviceType } = result.registrationInfo;
  if (credential.id !== response.id) return refuse('it has two ids');
  if (!(await spend())) return refuse('the challenge was used before');

  const passkey = {
    userHandle,
    credentialId: credential.id,
    publicKey: Buffer.from(credential.publicKey).toString('base64url'),
    signCount: credential.counter,
    transports: response.response.transports,
  };
  return { factor: newPasskey(passkey, form.get('name') ?? ''), amr: amrOfPasskey(credentialDeviceType) };
}

/** We ask for no attestation. Given certificates, the library would fetch the revocation lists that they name. */
async function refuseCertificates(attestationObject: string): Promise<void> {
  const { decodeAttestationObject } = await import('@simplewebauthn/server/helpers');
  const attestation = decodeAttestationObject(new Uint8Array(Buffer.from(attestationObject, 'base64url')));
  const isSelfSigned = attestation.get('fmt') === 'packed' && !attestation.get('attStmt').get('x5c');
  if (attestation.get('fmt') !== 'none' && !isSelfSigned)
    throw new Error('it has an attestation that was not asked for');
}
