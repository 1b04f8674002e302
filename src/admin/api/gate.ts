// Authenticates callers of the admin API. It uses the same guard as any other API, with an adapter that checks tokens
// against the database.

import type { Context } from 'koa';
import type { AccessTokens } from '../../core/grants/access-tokens.js';
import { firstUseChecker } from '../../core/grants/used-proofs.js';
import { type Actor, tokenActor } from '../../core/operations/actor.js';
import type { OperationDeps } from '../../core/operations/operation.js';
import { ADMIN_READ, ADMIN_ROLE, ADMIN_WRITE } from '../../core/resources/admin-scopes.js';
import { type Adapter, credentialsOf, type Identified } from '../../guard/adapter.js';
import { userFromClaims } from '../../guard/claims.js';
import { prepareDpop } from '../../guard/dpop.js';
import { createGuard } from '../../guard/guard.js';
import { GuardError, WRONG_AUDIENCE } from '../../guard/guard-error.js';
import { type PlainRequest, toGuardRequest } from '../../guard/request.js';
import { type GuardResponse, refusalOf } from '../../guard/responses.js';
import { addressOf } from '../../platform/http/address.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Web } from '../../platform/http/web.js';

export interface GateDeps extends Pick<OperationDeps, 'settings' | 'database' | 'clients' | 'resources'> {
  web: Web;
  accessTokens: AccessTokens;
}

export interface Gate {
  /** Throws a refusal unless the request has an active token for this API. The actor may still have no permissions. */
  actorOf(ctx: Context): Promise<Actor>;
  /** The refusal for a token that does not allow enough. */
  insufficient(ctx: Context, scope: string): Refusal;
}

export function createGate(deps: GateDeps): Gate {
  const { settings, web } = deps;
  const adapters = [ownTokens(deps)];
  const guard = createGuard(adapters, { user: ({ details }) => details.actor as Actor });
  const mountPath = settings.mountPath?.replace(/\/$/, '') ?? web.site.path;

  // A DPoP proof names the public URL, so the path that a proxy or a mount has changed is restored.
  const requestOf = (ctx: Context): PlainRequest => ({
    method: ctx.method,
    url: `${web.site.path}${ctx.path.slice(mountPath.length)}`,
    headers: ctx.headers,
    address: addressOf(ctx),
  });

  return {
    async actorOf(ctx): Promise<Actor> {
      const { user, response, error } = await guard(requestOf(ctx));
      if (user) return user;
      throw response ? toRefusal(response, error?.cause) : new Error('The guard gave no verdict.');
    },
    insufficient(ctx, scope): Refusal {
      const message = `This needs the scope ${scope}, in the token and in its client's list. A user also needs the role ${ADMIN_ROLE}.`;
      const error = new GuardError(403, 'scope_missing', message);
      return toRefusal(refusalOf(error, toGuardRequest(requestOf(ctx)), { adapters }, { scopes: [scope] }));
    },
  };
}

function ownTokens({ accessTokens, clients, resources, database }: GateDeps): Adapter {
  const audience = resources.admin.id;
  const isFirstUse = firstUseChecker(database);
  const dpop = prepareDpop(audience, { isFirstUse: (id, until) => isFirstUse(audience, id, until) });
  return {
    challenge: dpop.challenges,
    async authenticate(request): Promise<Identified | undefined> {
      const token = credentialsOf(request, 'bearer') ?? credentialsOf(request, 'dpop');
      if (token === undefined) return undefined;
      const found = await accessTokens.find(token);
      if (typeof found === 'string') {
        const message = 'The token has expired, was revoked, or is no access token of this server.';
        throw new GuardError(401, 'token_inactive', message, { cause: found });
      }
      const { claims, grant } = found;
      if (claims.aud !== audience) {
        throw new GuardError(
          401,
          WRONG_AUDIENCE,
          `The token is for another API. Ask for the scope ${ADMIN_READ} or ${ADMIN_WRITE}.`,
        );
      }
      await dpop.check(request, token, claims);
      const { id, scopes: issued = [] } = userFromClaims(claims, request);
      const client = await clients.find(claims.client_id);
      const scopes = issued.filter((scope) => client?.scopes.includes(scope));
      const actor = tokenActor({ clientId: claims.client_id, scopes, user: grant?.user }, request.address);
      return { id, details: { actor } };
    },
  };
}

function toRefusal({ status, headers, body }: GuardResponse, cause?: unknown): Refusal {
  const detail = typeof cause === 'string' ? cause : undefined;
  return new Refusal(status, String(body.error), String(body.error_description), { headers, detail });
}
