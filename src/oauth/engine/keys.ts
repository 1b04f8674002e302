// The provider takes its keys once, and publishes only those that it could sign with. This hands it new ones.
import type Provider from 'oidc-provider';
// @ts-expect-error: it has no published type
import instance from 'oidc-provider/lib/helpers/weak_cache.js';
import type { KeySet, SigningKeys } from '../../core/keys/signing-keys.js';

/** Returns the function to call before the provider is used. */
export function keyUpdater(provider: Provider, keys: SigningKeys): () => void {
  let given: KeySet | undefined;
  return () => {
    const set = keys();
    if (set === given) return;
    const internals = instance(provider);
    internals.keystore.clear();
    // It signs with the first key that fits, and verifies with any.
    for (const jwk of [...set.signing, ...set.published, ...set.retired]) internals.keystore.add({ ...jwk });
    internals.jwks = { keys: set.published };
    given = set;
  };
}
