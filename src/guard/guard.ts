// The guard as a plain function, for any framework. The middleware in middleware.ts runs the same steps.

import { guardedPaths, type PathOptions, rawPathOf } from '../platform/http/path-matcher.js';
import { type Adapter, type GuardRequest, type GuardUser, toFrozenUser } from './adapter.js';
import { type AuthorizationDetail, takeDetail } from './authorization-details.js';
import { credentialsMissing, GuardError, TOKEN_FOREIGN, WRONG_AUDIENCE } from './guard-error.js';
import { describeResource } from './metadata.js';
import { checkFlag, checkOptionNames } from './options.js';
import { type PlainRequest, toGuardRequest } from './request.js';
import { checkRequirements, type Requirements, unmetRequirement } from './requirements.js';
import { type Challenges, type GuardResponse, metadataResponse, turnAway } from './responses.js';

export const GUARD_OPTIONS = ['path', 'passthrough', 'optional', 'user', 'metadata'];

export interface GuardOptions<User = GuardUser> extends PathOptions {
  /** Lets a request without credentials through, with no user. Bad credentials are still refused. */
  optional?: boolean;
  /** Makes the app's own user from the caller. If it returns nothing, the request is refused. */
  user?(caller: GuardUser, request: GuardRequest): Promise<User | null | undefined> | User | null | undefined;
  /** More fields for the RFC 9728 metadata, such as `scopes_supported`; or false to have none. */
  metadata?: Record<string, unknown> | false;
}

interface Verdict<User> {
  user?: User;
  /** The approval that met the requirement `authorizationDetails`. */
  authorizationDetail?: AuthorizationDetail;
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
  checkOptionNames('createGuard()', options, GUARD_OPTIONS);
  const { check } = prepareGuard(adapters, options);
  return async (request, requirements = {}) => {
    checkRequirements(requirements);
    const { user, authorizationDetail, response, error } = await check(request, requirements);
    return { user, authorizationDetail, response, error };
  };
}

interface PreparedGuard<User> {
  challenges: Challenges;
  check(
    request: PlainRequest,
    requirements: Requirements,
    routeScopes?: () => string[],
  ): Promise<Verdict<User> & { caller?: GuardUser }>;
}

export function prepareGuard<User>(adapters: readonly Adapter[], options: GuardOptions<User>): PreparedGuard<User> {
  if (!Array.isArray(adapters) || adapters.length === 0 || !adapters.every((each) => each?.authenticate)) {
    throw new TypeError('The guard takes a list of adapters, such as [bearer({ issuer, audience })].');
  }
  checkFlag('optional', options.optional);
  const isGuarded = guardedPaths(options);
  const resources = adapters.map(({ resource }) => resource);
  const metadata = options.metadata === false ? undefined : describeResource(resources, options.metadata);
  const challenges = { adapters, metadata };

  /** A router may itself be in a mount, and `passthrough` then still names the path that was sent. */
  function isGuardedBelow(prefix: string | undefined, sent: string, seen: string): boolean {
    const rest = prefix ? below(prefix, seen) : seen;
    return rest !== seen && isGuarded(sent.endsWith(seen) ? sent : seen, rest);
  }

  async function admit(
    request: GuardRequest,
    caller: GuardUser | undefined,
    requirements: Requirements,
  ): Promise<{ user?: User; caller?: GuardUser }> {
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
    async check(given, requirements, routeScopes): ReturnType<PreparedGuard<User>['check']> {
      const request = toGuardRequest(given);
      const [sent, seen] = [rawPathOf(request.url), rawPathOf(given.url ?? request.url)];
      const response = [sent, seen].map((path) => metadataResponse(metadata, request.method, path)).find(Boolean);
      if (response) return { response };
      let caller: GuardUser | undefined;
      try {
        if (isGuarded(sent, seen) || isGuardedBelow(given.routePrefix, sent, seen)) {
          caller = await identify(adapters, request);
          if (!caller && !options.optional) throw credentialsMissing();
        }
        const admitted = await admit(request, caller, requirements);
        const wanted = requirements.authorizationDetails;
        if (!wanted || !admitted.caller) return admitted;
        return { ...admitted, authorizationDetail: await takeDetail(admitted.caller, wanted) };
      } catch (error) {
        if (!(error instanceof GuardError)) throw error;
        return turnAway(error, request, { ...challenges, routeScopes }, requirements, caller);
      }
    },
  };
}

/** Only the number of the prefix's segments counts, because they can be parameters. */
function below(prefix: string, path: string): string {
  const depth = prefix.split('/').filter(Boolean).length;
  return `/${path
    .split('/')
    .slice(depth + 1)
    .join('/')}`;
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
