import {
  hasSubjectCollision,
  type SubjectCollision,
  selectSubjectCollision,
} from '../../core/clients/subject-collision.js';
import { askToRefuse, type ModuleHooks } from '../../core/hooks.js';
import type { HookDeps } from '../../core/operations/operation.js';
import { apiKeyAccess } from '../../core/resources/access.js';
import { ifActive } from '../../core/users/directory.js';
import type { User } from '../../core/users/user.js';
import { digest, equalInConstantTime } from '../../platform/crypto/digest.js';
import { verifyForeignHash } from '../../platform/crypto/foreign-hash.js';
import { createLocalThrottle } from '../../platform/http/local-throttle.js';
import { tooManyRequests } from '../../platform/http/refusal.js';
import { type KeyParts, parseKey } from './format.js';
import { API_KEY, type ApiKey, IS_USABLE } from './store.js';

interface Row extends ApiKey, SubjectCollision {
  vouched: boolean;
  digest: string | null;
  imported_hash: string | null;
}

const RECORD_USE_EVERY_MS = 60_000;

/** Gives the introspection response for a key that is active and that this client may know about. */
export function apiKeyIntrospector(deps: HookDeps): ModuleHooks['introspect'] {
  const { settings, database, users, resources, hooks, log } = deps;
  const { apiKeys } = settings;
  const slowChecks = createLocalThrottle(10, 60);

  /** Attempts are throttled, because an identifier is no secret and each attempt costs a slow hash. */
  async function matchesImported({ id, imported_hash: hash }: Row, secret: string): Promise<boolean> {
    const wait = slowChecks.wait(id);
    if (wait > 0) throw tooManyRequests('Too many wrong secrets were tried for this key.', wait);
    slowChecks.count(id);
    return verifyForeignHash(hash ?? '', secret);
  }

  async function find({ identifier, secret }: KeyParts, callerId: string): Promise<Row | undefined> {
    const [row] = await database.query<Row>(
      `select ${API_KEY}, vouched, digest, imported_hash, ${selectSubjectCollision('api_keys.subject')}
       from grantry.api_keys where id = $1 and ${IS_USABLE}`,
      [identifier],
    );
    if (!row || !resources.find(row.resource)?.introspectors.includes(callerId)) return undefined;
    const matches = row.digest ? equalInConstantTime(row.digest, digest(secret)) : await matchesImported(row, secret);
    return matches ? row : undefined;
  }

  /** The owner is looked up every time, so a key has their current roles. An owner in no user source has none. */
  async function ownerOf(row: Row): Promise<User | undefined> {
    const { id, userId, vouched, scopes, resource } = row;
    const found = (await users.find(userId)) ?? (vouched && users.isBuiltIn ? { id: userId } : undefined);
    // The revocation is permanent, because a new user with the same id must not inherit this key.
    if (!found) await database.query('update grantry.api_keys set revoked_at = now() where id = $1', [id]);
    const user = ifActive(found);
    if (!user || hasSubjectCollision(settings, user.id, row)) return undefined;
    // An owner whom only the embedding app knows has no roles here, so `requireRole` does not apply.
    if (settings.requireRole && !vouched && !user.roles?.length) return undefined;
    return (await askToRefuse(hooks, log, { type: 'apiKey', user, scopes, resource })) ? undefined : user;
  }

  /** Records the time of use, and replaces an imported key's slow hash with a digest. */
  async function recordUse({ id, lastUsedAt }: Row, secret: string): Promise<void> {
    if (lastUsedAt && Date.now() - Date.parse(lastUsedAt) < RECORD_USE_EVERY_MS) return;
    await database.query(
      'update grantry.api_keys set last_used_at = now(), digest = $2, imported_hash = null where id = $1',
      [id, digest(secret)],
    );
  }

  return async ({ token: key, clientId: callerId }) => {
    for (const parts of parseKey(key, [apiKeys, ...apiKeys.fallbacks])) {
      const row = await find(parts, callerId);
      const owner = row && (await ownerOf(row));
      const resource = row && resources.find(row.resource);
      if (!row || !owner || !resource) continue;
      const { scopes, hasRoles } = apiKeyAccess(resource, row.scopes);
      await recordUse(row, parts.secret);
      const seconds = (time: string | null): number | undefined => (time ? Date.parse(time) / 1000 : undefined);
      return {
        active: true,
        token_type: 'api_key',
        jti: row.id,
        sub: owner.id,
        username: owner.email ?? owner.username,
        roles: hasRoles ? (owner.roles ?? []) : undefined,
        aud: row.resource,
        scope: scopes.join(' ') || undefined,
        iat: seconds(row.createdAt),
        exp: seconds(row.expiresAt),
      };
    }
    return undefined;
  };
}
