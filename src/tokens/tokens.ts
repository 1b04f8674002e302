import type { Clients } from '../clients/clients.js';
import { issuerOf, type Settings } from '../config/schema.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Database } from '../db/database.js';
import type { Users } from '../users/directory.js';
import { type AccessTokens, createAccessTokens } from './access-tokens.js';
import { type Codes, createCodes } from './codes.js';
import { type Consents, createConsents } from './consents.js';
import { createGrants, type Grants } from './grants.js';
import { createRefreshTokens, type RefreshTokens } from './refresh-tokens.js';
import { loadSigningKeys, type SigningKeys } from './signing-keys.js';

export interface Tokens {
  keys: SigningKeys;
  consents: Consents;
  grants: Grants;
  codes: Codes;
  refreshTokens: RefreshTokens;
  accessTokens: AccessTokens;
}

interface Needs {
  settings: Settings;
  database: Database;
  keyring: Keyring;
  users: Users;
  clients: Clients;
}

export async function openTokens({ settings, database, keyring, users, clients }: Needs): Promise<Tokens> {
  const keys = await loadSigningKeys(database, keyring);
  const firstTtl = settings.tokens.codeTtl + settings.tokens.accessTtl;
  const grants = createGrants({ database, users, clients, firstTtl });
  return {
    keys,
    consents: createConsents(database),
    grants,
    codes: createCodes(database, grants),
    refreshTokens: createRefreshTokens(database, keyring, grants, settings.tokens),
    accessTokens: createAccessTokens({ database, issuer: issuerOf(settings), keys, clients, grants }),
  };
}
