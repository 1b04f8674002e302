import { digest } from '../platform/crypto/digest.js';
import { toNetwork } from '../platform/http/address.js';
import { createLocalThrottle } from '../platform/http/local-throttle.js';
import { type Adapter, credentialsOf, type Identified } from './adapter.js';
import { banned, GuardError, unavailable } from './guard-error.js';
import { checkOptionNames } from './options.js';

const WINDOW = 15 * 60;

/** The part of a `UserSource` that `basic` needs. */
interface PasswordSource {
  checkPassword(identity: string, password: string): Promise<SourceUser | null | undefined>;
  /** Why the right password is not enough for this user, such as a second factor. */
  refuse?(user: SourceUser, address: string): Promise<string | undefined>;
}

interface SourceUser {
  id: string;
  roles?: readonly string[];
  details?: Readonly<Record<string, unknown>>;
  active?: boolean;
}

export interface BasicOptions {
  realm?: string;
  /** The scopes that a password gives. Default none. */
  scopes?: readonly string[];
}

/** HTTP Basic over a user source. Failures are throttled in this process's memory. */
export function basic(source: PasswordSource, options: BasicOptions = {}): Adapter {
  checkOptionNames('basic()', options, ['realm', 'scopes']);
  const { realm = 'API', scopes = [] } = options;
  if (typeof source?.checkPassword !== 'function') throw new TypeError('basic() needs a user source.');
  if (!/^[ !#-[\]-~]+$/.test(realm)) throw new TypeError('basic() needs a realm in ASCII, without quotes.');
  const [byAccount, byAddress] = [createLocalThrottle(10, WINDOW), createLocalThrottle(50, WINDOW)];
  // Parallel requests with the same credentials count as one attempt, and cost one hash.
  const inFlight = new Map<string, Promise<Identified>>();

  async function attempt(address: string, identity: string, password: string): Promise<Identified> {
    const network = toNetwork(address);
    const account = digest(`${network} ${identity.normalize('NFKC').toLowerCase()}`);
    const wait = Math.max(byAccount.wait(account), byAddress.wait(network));
    if (wait > 0) throw banned('Too many failed attempts.', wait);

    // The attempt is counted first, so that parallel guesses cannot slip past. Unknown addresses share no count.
    const undos = [byAccount.count(account), ...(network ? [byAddress.count(network)] : [])];
    let wasWrong = false;
    try {
      const user = await source.checkPassword(identity, password);
      wasWrong = !user;
      if (!user) throw wrongCredentials();
      if (user.active !== undefined && !user.active)
        throw new GuardError(401, 'account_inactive', 'The account is switched off.');
      const reason = await source.refuse?.(user, address);
      if (reason) throw new GuardError(401, 'password_refused', reason);
      const id = Number.isInteger(user.id) ? String(user.id) : user.id;
      return { id, identity, roles: user.roles ?? [], scopes, details: user.details ?? {} };
    } catch (error) {
      if (error instanceof GuardError || (error as { status?: unknown } | undefined)?.status !== 503) throw error;
      throw unavailable('user_source_unavailable', 'The API cannot check passwords just now.', error);
    } finally {
      if (!wasWrong) for (const undo of undos) undo();
    }
  }

  return {
    challenge: `Basic realm="${realm}", charset="UTF-8"`,
    authenticate(request): Promise<Identified> | undefined {
      const encoded = credentialsOf(request, 'basic');
      if (encoded === undefined) return undefined;
      const [, identity, password] = /^([^:\0]+):([^\0]+)$/.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
      if (!identity || !password) throw wrongCredentials();

      const { address = '' } = request;
      const key = `${address} ${encoded}`;
      const result =
        inFlight.get(key) ?? attempt(address, identity.trim(), password).finally(() => inFlight.delete(key));
      inFlight.set(key, result);
      return result;
    },
  };
}

function wrongCredentials(): GuardError {
  return new GuardError(401, 'wrong_credentials', 'The name or password is not right.');
}
