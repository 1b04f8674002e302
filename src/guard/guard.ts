// The guard as a plain function, for any framework. The Koa middleware is made of the same steps.
import { type Adapter, type GuardRequest, type GuardUser, toFrozenUser } from './adapter.js';
import { credentialsMissing, GuardError, TOKEN_FOREIGN, WRONG_AUDIENCE } from './guard-error.js';
import { describeResource } from './metadata.js';
import { guardedPaths, type PathOptions, rawPathOf } from './paths.js';
import { checkRequirements, type Requirements, unmetRequirement } from './requirements.js';
import { type Challenges, type GuardResponse, metadataResponse, refusalOf } from './responses.js';

export type { GuardResponse };

export interface GuardOptions<User = GuardUser> extends PathOptions {
  /** Lets a request without credentials through, with no user. Bad credentials are still refused. */
  optional?: boolean;
  /** Makes the app's own user from the caller. If it returns nothing, the request is refused. */
  user?(caller: GuardUser, request: GuardRequest): Promise<User | null | undefined> | User | null | undefined;
  /** More fields for the RFC 9728 metadata, such as `scopes_supported`; or false to have none. */
  metadata?: Record<string, unknown> | false;
}

/** Node's `IncomingMessage` and the Fetch API's `Request` both fit. */
export interface PlainRequest {
  method?: string;
  url?: string;
  headers: { get(name: string): string | null } | Record<string, string | string[] | undefined>;
  /** The caller's IP address. Needed for tokens that are bound to one, and to throttle `basic` by address. */
  address?: string;
  /** Gives the address where none is stated. */
  socket?: { remoteAddress?: string };
}

export interface Verdict<User> {
  user?: User;
  /** If there is one, send it and stop. */
  response?: GuardResponse;
  /** Why the request was refused, if it was. */
  error?: GuardError;
}

export type Guard<User = GuardUser> = (request: PlainRequest, requirements?: Requirements) => Promise<Verdict<User>>;

export function createGuard<User = GuardUser>(
  adapters: readonly Adapter[],
  options: GuardOptions<User> = {},
): Guard<User> {
  const { check } = prepareGuard(adapters, options);
  return async (request, requirements = {}) => {
    checkRequirements(requirements);
    const { user, response, error } = await check(toGuardRequest(request), requirements);
    return { user, response, error };
  };
}

interface PreparedGuard<User> {
  challenges: Challenges;
  check(request: GuardRequest, requirements: Requirements): Promise<Verdict<User> & { caller?: GuardUser }>;
}

export function prepareGuard<User>(adapters: readonly Adapter[], options: GuardOptions<User>): PreparedGuard<User> {
  if (!Array.isArray(adapters) || adapters.length === 0 || !adapters.every((each) => each?.authenticate)) {
    throw new TypeError('The guard takes a list of adapters, such as [bearer({ issuer, audience })].');
  }
  // The text "false", as an environment variable gives it, would let everyone in.
  if (typeof (options.optional ?? false) !== 'boolean') throw new TypeError('optional must be true or false.');
  const isGuarded = guardedPaths(options);
  const resources = adapters.map(({ resource }) => resource);
  const metadata = options.metadata === false ? undefined : describeResource(resources, options.metadata);
  const challenges = { adapters, metadata };

  async function admit(
    request: GuardRequest,
    requirements: Requirements,
  ): Promise<{ user?: User; caller?: GuardUser }> {
    const guarded = isGuarded(rawPathOf(request.url));
    const caller = guarded ? await identify(adapters, request) : undefined;
    if (guarded && !caller && !options.optional) throw credentialsMissing();
    const unmet = unmetRequirement(caller, requirements);
    if (unmet) throw unmet;
    // Without a factory, User is GuardUser.
    if (!caller || !options.user) return { caller, user: caller as User | undefined };
    const user = await options.user(caller, request);
    if (!user) throw new GuardError(401, 'unknown_user', 'This API does not know the user.');
    return { caller, user };
  }

  return {
    challenges,
    async check(request, requirements): ReturnType<PreparedGuard<User>['check']> {
      const response = metadataResponse(metadata, request.method, rawPathOf(request.url));
      if (response) return { response };
      try {
        return await admit(request, requirements);
      } catch (error) {
        if (!(error instanceof GuardError)) throw error;
        return { error, response: refusalOf(error, challenges, requirements.scopes?.join(' ')) };
      }
    },
  };
}

/** The first adapter that finds its kind of credential decides. A token of another issuer or API goes on to the next. */
async function identify(adapters: readonly Adapter[], request: GuardRequest): Promise<GuardUser | undefined> {
  let foreign: GuardError | undefined;
  for (const adapter of adapters) {
    try {
      const identified = await adapter.authenticate(request);
      if (identified) return toFrozenUser(identified);
    } catch (error) {
      if (!(error instanceof GuardError && [TOKEN_FOREIGN, WRONG_AUDIENCE].includes(error.code))) throw error;
      if (foreign?.code !== WRONG_AUDIENCE) foreign = error;
    }
  }
  if (foreign) throw foreign;
  return undefined;
}

function toGuardRequest(request: PlainRequest): GuardRequest {
  const { method = 'GET', url, headers, address = request.socket?.remoteAddress } = request;
  if (typeof url !== 'string' || !headers) throw new TypeError('The guard takes a request: { method, url, headers }.');
  const lookUp = (name: string): unknown =>
    typeof headers.get === 'function'
      ? headers.get(name)
      : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return { method, url, address, header: (name) => [lookUp(name.toLowerCase()) ?? []].flat().join(', ') || undefined };
}
