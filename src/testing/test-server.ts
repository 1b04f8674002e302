import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Koa from 'koa';
import type { DetailTypeDefinition } from '../core/authorization-details/settings.js';
import { scopeList } from '../core/resources/scope-schemas.js';
import { type Membership, toMemberships, toUser, type User, type UserSource } from '../core/users/user.js';
import { IDENTITY_SCOPES } from '../guard/identity-scopes.js';
import { randomToken } from '../platform/crypto/random.js';
import { listen } from '../platform/http/listen.js';
import { createLogger } from '../platform/log/logger.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { openServer } from '../server/authorization-server.js';
import type { CheckedGrantTypes } from '../server/checked-grant-types.js';
import { type AuthorizationServerOptions, parseServerOptions } from '../server/create.js';
import type { AuthorizationServer } from '../server/interface.js';
import { openTestDatabase } from './database.js';
import { type InventedMemberships, makeMember } from './members.js';
import { mintToken, withScopes } from './mint.js';
import type { TokenOptions } from './token-options.js';

export interface TestServerOptions
  extends Omit<AuthorizationServerOptions, 'issuer' | 'database' | 'dataDir' | 'resources'> {
  /** A PostgreSQL URL or a `pg.Pool`. The server makes a schema of its own there, and drops it when it closes. */
  database?: AuthorizationServerOptions['database'];
  /** The id of the API under test. Default `https://api.test`. */
  audience?: string;
  /** The API's scopes, which `clients` can get through real flows. `token` and `apiKey` take any. */
  scopes?: readonly string[];
  /** These four are the API's keys of the same names among the `resources`. */
  scopeRoles?: Record<string, string[]>;
  scopeImplies?: Record<string, string[]>;
  organization?: 'required' | 'optional';
  authorizationDetails?: Record<string, DetailTypeDefinition>;
}

export interface TestServer {
  issuer: string;
  /** The options for `bearer()` and `apiKey()`. */
  api: { issuer: string; audience: string; client: { id: string; secret: string } };
  /** The server itself, for its events and its management calls. */
  oauth: AuthorizationServer;
  /** An access token for any user and scope. A user is an id, or an object with roles and more. */
  token(user: string | User, scope?: string | readonly string[], options?: TokenOptions): Promise<string>;
  /** An API key for any user and scope. */
  apiKey(
    user: string | User,
    scope?: string | readonly string[],
    options?: Pick<TokenOptions, 'organization'>,
  ): Promise<string>;
  close(): Promise<void>;
}

const CLIENT_ID = 'grantry-test-client';

/** Starts a server on a free loopback port, with a database in memory or a schema of its own in PostgreSQL. */
export async function createTestServer<Listed extends string = string, Custom extends string = never, Modules = never>(
  options?: CheckedGrantTypes<TestServerOptions, Listed, Custom, Modules>,
): Promise<TestServer>;
export async function createTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  if (process.env.NODE_ENV === 'production')
    throw new SetupError('grantry/testing does not run with NODE_ENV=production.');
  const {
    audience = 'https://api.test',
    scopes = [],
    clients = [],
    scopeRoles,
    scopeImplies,
    organization,
    authorizationDetails,
    ...others
  } = options;
  if (others.database && others.schema !== undefined)
    throw new SetupError('The test server names its own schema, because it drops it at the end. Leave schema out.');
  const client = { id: CLIENT_ID, secret: randomToken() };
  const listener = await listen('127.0.0.1', 0);
  const dataDir = await mkdtemp(join(tmpdir(), 'grantry-'));
  const removeData = (): Promise<void> => rm(dataDir, { recursive: true, force: true });
  let closeServer: (() => Promise<void>) | undefined;
  try {
    const issuer = `http://127.0.0.1:${listener.port}`;
    const { settings, extensions, userSource } = parseServerOptions({
      log: { level: 'silent' },
      ...others,
      secret: others.secret ?? randomToken(),
      issuer,
      dataDir,
      database: others.database || undefined,
      ...(others.database && { schema: `grantry_test_${randomBytes(12).toString('hex')}` }),
      resources: [
        {
          id: audience,
          scopes: Object.fromEntries(scopes.map((name) => [name, name])),
          clients: scopes.length === 0 ? [client.id, ...clients.map(({ client_id }) => client_id)] : undefined,
          introspectors: [client.id],
          scopeRoles,
          scopeImplies,
          organization,
          authorizationDetails,
        },
      ],
      clients: [
        ...clients,
        {
          client_id: client.id,
          client_secret: client.secret,
          grant_types: [],
          scope: [...IDENTITY_SCOPES.keys()],
          authorization_details_types: Object.keys(authorizationDetails ?? {}),
        },
      ],
    });
    const invented = new Map<string, User>();
    const memberships: InventedMemberships = new Map();
    const wrapUsers = (source: UserSource): UserSource => withExtraUsers(source, invented, memberships);
    const log = createLogger(settings.log);
    const { context, oauth } = await openServer({
      settings,
      extensions,
      userSource,
      wrapUsers,
      log,
      openDatabase: () => openTestDatabase(settings, log),
    });
    closeServer = oauth.close;
    listener.serve(new Koa().use(oauth.routes()).callback());

    async function userFor(given: string | User): Promise<User> {
      const known = typeof given === 'object' ? undefined : await context.users.find(String(given));
      const user = known ?? toUser(typeof given === 'object' ? given : { id: given });
      if (!known) invented.set(user.id, user);
      return user;
    }

    async function token(
      given: string | User,
      scope: string | readonly string[] = [],
      more: TokenOptions = {},
    ): Promise<string> {
      const user = await userFor(given);
      const membership =
        more.organization === undefined
          ? undefined
          : await makeMember(context, memberships, user.id, more.organization);
      const names = [scope].flat().join(' ').split(' ').filter(Boolean);
      return mintToken(context, client.id, user, names, { ...more, organization: membership });
    }

    async function apiKey(
      user: string | User,
      scope: string | readonly string[] = [],
      more: Pick<TokenOptions, 'organization'> = {},
    ): Promise<string> {
      const names = scopeList.parse(scope);
      // A key has only the scopes that its resource declares, so they are declared as they are asked for.
      context.resources.declare(withScopes(context.resources.fallback, names));
      const { id } = await userFor(user);
      const membership = await makeMember(context, memberships, id, more.organization);
      return (await oauth.apiKeys.create(id, { scopes: names, organization: membership?.id })).key;
    }

    return {
      issuer,
      api: { issuer, audience, client },
      oauth,
      token,
      apiKey,
      close: () => listener.close().then(closeServer).then(removeData),
    };
  } catch (error) {
    await listener.close().then(closeServer).then(removeData);
    throw error;
  }
}

function withExtraUsers(
  source: UserSource,
  users: ReadonlyMap<string, User>,
  memberships: InventedMemberships,
): UserSource {
  async function organizations(id: string): Promise<Membership[]> {
    const invented = memberships.get(id);
    const own = toMemberships(await source.organizations?.(id));
    return [...own.filter((each) => !invented?.has(each.id)), ...(invented?.values() ?? [])];
  }
  return {
    organizations: source.organizations && organizations,
    find: async (id) => users.get(id) ?? source.find(id),
    findByIdentity: async (identity) => source.findByIdentity?.(identity),
    checkPassword: (identity, password) => source.checkPassword(identity, password),
  };
}
