// A passkey device and the browser around it, in software. `faults` make it answer wrongly in one respect.
import { createHash, createPrivateKey, generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { isoCBOR } from '@simplewebauthn/server/helpers';

const sha256 = (data) => createHash('sha256').update(data).digest();
const text = (bytes) => Buffer.from(bytes).toString('base64url');
const bytes = (encoded) => new Uint8Array(Buffer.from(encoded, 'base64url'));
const [PRESENT, VERIFIED, SYNCED, HAS_KEY] = [0x01, 0x04, 0x18, 0x40];

export function createAuthenticator(issuer, { synced = false, id = text(randomBytes(16)), jwk, handle } = {}) {
  const privateKey = jwk
    ? createPrivateKey({ key: jwk, format: 'jwk' })
    : generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
  let uses = 0;

  function head(rpId, { verified = true, count = synced ? 0 : ++uses, ...faults }, more = 0) {
    const flags = PRESENT | (verified ? VERIFIED : 0) | (synced ? SYNCED : 0) | more;
    return Buffer.concat([sha256(faults.rpId ?? rpId), Buffer.from([flags, 0, 0, 0, count])]);
  }
  const clientData = (type, { challenge }, { origin = new URL(issuer).origin }) =>
    Buffer.from(JSON.stringify({ type, challenge, origin }));
  const credential = (response) =>
    JSON.stringify({ id, rawId: id, type: 'public-key', clientExtensionResults: {}, response });

  return {
    id,
    /** What makes the same device again. */
    save: () => ({ synced, id, handle, jwk: privateKey.export({ format: 'jwk' }) }),
    create(options, faults = {}) {
      handle = options.user.id;
      const { x, y } = privateKey.export({ format: 'jwk' });
      const key = isoCBOR.encode(
        new Map([
          [1, 2],
          [3, -7],
          [-1, 1],
          [-2, bytes(x)],
          [-3, bytes(y)],
        ]),
      );
      const idWithLength = [Buffer.from([0, bytes(id).length]), bytes(id)];
      const authData = new Uint8Array(
        Buffer.concat([head(options.rp.id, faults, HAS_KEY), Buffer.alloc(16), ...idWithLength, key]),
      );
      const { fmt = 'none', attStmt = new Map() } = faults;
      return credential({
        clientDataJSON: text(clientData('webauthn.create', options, faults)),
        attestationObject: text(isoCBOR.encode(new Map(Object.entries({ fmt, attStmt, authData })))),
        transports: ['internal', 'not yet invented'],
      });
    },
    get(options, faults = {}) {
      const [data, client] = [head(options.rpId, faults), clientData('webauthn.get', options, faults)];
      return credential({
        clientDataJSON: text(client),
        authenticatorData: text(data),
        signature: text(sign('sha256', faults.signed ?? Buffer.concat([data, sha256(client)]), privateKey)),
        userHandle: 'userHandle' in faults ? faults.userHandle : handle,
      });
    },
  };
}
