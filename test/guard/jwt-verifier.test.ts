import fc from 'fast-check';
import { createLocalJWKSet, exportJWK, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { createJwtVerifier } from '../../src/guard/jwt-verifier.js';

const [ours, theirs] = [await generateKeyPair('EdDSA'), await generateKeyPair('EdDSA')];
const setOf = async ({ publicKey }) => createLocalJWKSet({ keys: [{ ...(await exportJWK(publicKey)), kid: 'a' }] });
const keys = await setOf(ours);
const CHECKS = { issuer: 'us', audience: 'api', typ: 'at+jwt', algorithms: ['EdDSA'], requiredClaims: ['exp'] };
const now = Math.floor(Date.now() / 1000);

const sign = ({ claims, header, key = ours } = {}) =>
  new SignJWT({ iss: 'us', aud: 'api', exp: now + 3600, ...claims })
    .setProtectedHeader({ alg: 'EdDSA', typ: 'at+jwt', kid: 'a', ...header })
    .sign(key.privateKey);

const outcomeOf = (verifying) =>
  verifying.then(
    ({ claims, payload = claims }) => payload,
    ({ code, claim }) => `${code} ${claim}`,
  );

test('after a first token, each gets the verdict that jose would give, mostly without asking for a key', async () => {
  let selected = 0;
  const verify = createJwtVerifier((...args) => {
    selected++;
    return keys(...args);
  }, CHECKS);
  const mostly = (usual, ...others) =>
    fc.oneof({ weight: 3, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));
  const cases = fc.record({
    claims: mostly({}, { iss: 'x' }, { aud: 'x' }, { exp: now - 1 }, { exp: undefined }, { nbf: now + 3600 }),
    header: mostly({}, { typ: 'JWT' }, { typ: undefined }, { kid: 'b' }, { alg: 'Ed25519' }, { kid: undefined }),
    key: mostly(ours, theirs),
    damage: mostly(undefined, 'A', '_', '.', '=', ' ', 'é', ''),
    place: fc.nat(),
  });
  const verdicts = new Set();
  for (const { damage, place, ...given } of fc.sample(cases, { seed: 1, numRuns: 600 })) {
    const parts = [...(await sign(given))];
    if (damage !== undefined) parts[place % parts.length] = damage;
    const token = parts.join('');
    const expected = await outcomeOf(jwtVerify(token, keys, CHECKS));
    expect([token, await outcomeOf(verify(token, keys))]).toEqual([token, expected]);
    // The caller's word stands in for the signature, and for nothing else.
    if (damage === undefined && given.key === ours)
      expect(await outcomeOf(verify(token, keys, true))).toEqual(expected);
    verdicts.add(typeof expected === 'string' ? expected : 'accepted');
  }
  expect(verdicts.size).toBeGreaterThan(9);
  expect(selected).toBeLessThan(300);
});

test('a key that has left the set verifies nothing more', async () => {
  let present = keys;
  const verify = createJwtVerifier((...args) => present(...args), CHECKS);
  for (const jti of ['first', 'second']) expect((await verify(await sign({ claims: { jti } }), present)).kid).toBe('a');
  present = await setOf(theirs);
  await expect(verify(await sign(), present)).rejects.toThrow('signature verification failed');
});
