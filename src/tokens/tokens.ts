import type { EventBus } from '../audit/events.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Database } from '../db/database.js';
import type { Logger } from '../log/logger.js';
import type { Users } from '../users/directory.js';
import { type AccessTokens, createAccessTokens } from './access-tokens.js';
import { type Admit, createAdmit } from './admission.js';
import { type Codes, createCodes } from './codes.js';
import { type Consents, createConsents } from './consents.js';
import { createDeviceCodes, type DeviceCodes } from './device-codes.js';
import { createGrants, type Grants } from './grants.js';
import { historyReader, type ReadHistory } from './history.js';
import { createLogoutNotices, type LogoutNotices } from './logout-notices.js';
import { createPushedRequests, type PushedRequests } from './pushed-requests.js';
import { createRefreshTokens, type RefreshTokens } from './refresh-tokens.js';
import { findDisabledClients, type ReadRevocations, revocationReader } from './revocations.js';
import { loadSigningKeys, type SigningKeys } from './signing-keys.js';
import { firstUseChecker, type IsFirstUse } from './used-proofs.js';
import { createUserSweep } from './user-sweep.js';

export interface Tokens {
  keys: SigningKeys;
  consents: Consents;
  grants: Grants;
  admit: Admit;
  codes: Codes;
  deviceCodes: DeviceCodes;
  pushedRequests: PushedRequests;
  refreshTokens: RefreshTokens;
  accessTokens: AccessTokens;
  logoutNotices: LogoutNotices;
  isFirstUse: IsFirstUse;
  readHistory: ReadHistory;
  readRevocations: ReadRevocations;
  sweepUsers(): Promise<void>;
  disabledClients: string[];
}

interface Needs {
  settings: Settings;
  database: Database;
  keyring: Keyring;
  log: Logger;
  events: EventBus;
  users: Users;
  clients: Clients;
  resources: Resources;
}

export async function openTokens(needs: Needs): Promise<Tokens> {
  const { settings, database, keyring, log, events, users } = needs;
  const keys = await loadSigningKeys(database, keyring);
  const grants = createGrants(needs);
  const consents = createConsents(database, events, grants);
  return {
    keys,
    consents,
    grants,
    admit: createAdmit({ ...needs, consents, grants }),
    codes: createCodes(database, grants),
    deviceCodes: createDeviceCodes(database, keyring, grants, settings.tokens),
    pushedRequests: createPushedRequests(database, keyring),
    refreshTokens: createRefreshTokens(database, keyring, grants, settings.tokens),
    accessTokens: createAccessTokens({ ...needs, keys, grants }),
    logoutNotices: createLogoutNotices(database),
    isFirstUse: firstUseChecker(database),
    readHistory: historyReader(database),
    readRevocations: revocationReader(database),
    sweepUsers: createUserSweep(users, grants, log),
    disabledClients: await findDisabledClients(database, settings),
  };
}
