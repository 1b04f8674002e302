import { hashFault, verifyForeignHash } from '../../../platform/crypto/foreign-hash.js';

/** Checks a password against the hash of a user, who may not exist. */
type CheckPassword = (hash: unknown, password: string) => Promise<boolean>;

/**
 * Checks passwords for a source whose hashes other software made. For an unknown user, it verifies another user's hash
 * and discards the result, because only a real hash takes as long as the source's scheme and cost do.
 */
export function foreignPasswords(source: string, sampleHashes: () => Promise<unknown[]>): CheckPassword {
  const reported = new Set<string>();
  let decoy: string | undefined;

  const isUsable = (hash: unknown): hash is string => typeof hash === 'string' && !hashFault(hash);

  return async (hash, password) => {
    decoy ??= (await sampleHashes()).find(isUsable);
    if (isUsable(hash)) return verifyForeignHash(hash, password);

    const fault = typeof hash === 'string' && hash.length > 1 && hashFault(hash);
    if (fault && !reported.has(fault)) {
      reported.add(fault);
      process.emitWarning(
        `A user of ${source} cannot sign in, because the password is stored as ${fault}.`,
        'GrantryWarning',
      );
    }
    if (decoy) await verifyForeignHash(decoy, password);
    return false;
  };
}
