// The rules for signing in with a password.
//
// Guesses are limited by account, by address, and by the two together. That last limit is the lowest, so one address
// cannot use up an account's attempts. Many addresses can, for one window at a time, but a browser in which the owner
// has signed in before has a count of its own that no stranger can touch.
import type { Settings } from '../config/schema.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Queryable } from '../db/database.js';
import { type Bucket, returnAttempt, takeAttempt } from '../http/shared-throttle.js';
import type { Users } from './directory.js';
import { identityKey, type User } from './user.js';

export interface SignInAttempt {
  identity: string;
  password: string;
  network: string;
  /** The browser's id, if this account has signed in with it before. */
  familiarBrowser?: string;
}

export type SignInResult =
  | { user: User; failure?: undefined }
  | { failure: 'fields_missing' | 'wrong_credentials' | 'account_inactive' }
  | { failure: 'banned'; retryAfter: number };

export type SignIn = (attempt: SignInAttempt) => Promise<SignInResult>;

interface Needs {
  database: Queryable;
  keyring: Keyring;
  users: Users;
  throttle: Settings['throttle'];
}

export function createSignIn({ database, keyring, users, throttle }: Needs): SignIn {
  /** The first bucket is the caller's own. Accounts that do not exist are counted like those that do. */
  function bucketsOf({ identity, network, familiarBrowser }: SignInAttempt): [Bucket, ...Bucket[]] {
    // Keyed, because people type their password into the wrong field.
    const bucket = (limit: number, ...parts: string[]): Bucket => ({
      key: keyring.sign('throttle', JSON.stringify(parts)),
      limit,
    });
    const account = identityKey(identity);
    if (familiarBrowser) return [bucket(throttle.perAccountAndAddress, 'browser', account, familiarBrowser)];
    return [
      bucket(throttle.perAccountAndAddress, 'pair', account, network),
      bucket(throttle.perAccount, 'account', account),
      bucket(throttle.perAddress, 'address', network),
    ];
  }

  return async (attempt) => {
    if (!attempt.identity.trim() || !attempt.password) return { failure: 'fields_missing' };

    const buckets = bucketsOf(attempt);
    const retryAfter = await takeAttempt(database, buckets, throttle.window);
    if (retryAfter > 0) return { failure: 'banned', retryAfter };

    const keys = buckets.map(({ key }) => key);
    const user = await users.checkPassword(attempt.identity.trim(), attempt.password).catch(async (error) => {
      // An outage of the source is not the user's failure.
      await returnAttempt(database, keys);
      throw error;
    });
    if (!user) return { failure: 'wrong_credentials' };
    await returnAttempt(database, keys, buckets[0].key);

    // Only someone with the right password gets this far.
    return user.active === false ? { failure: 'account_inactive' } : { user };
  };
}
