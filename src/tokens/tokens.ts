import type { RecordStatement } from '../audit/transaction.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Changes } from '../db/changes.js';
import type { Database } from '../db/database.js';
import type { Logger } from '../log/logger.js';
import type { Users } from '../users/directory.js';
import { type AccessTokens, createAccessTokens } from './access-tokens.js';
import { type Admit, createAdmit } from './admission.js';
import { type Codes, createCodes } from './codes.js';
import type { Consents } from './consents.js';
import { createDeviceCodes, type DeviceCodes } from './device-codes.js';
import type { Grants } from './grants.js';
import { historyReader, type ReadHistory } from './history.js';
import type { KeyStore } from './key-store.js';
import { createLogoutNotices, type LogoutNotices } from './logout-notices.js';
import { createPushedRequests, type PushedRequests } from './pushed-requests.js';
import { createRefreshTokens, type RefreshTokens } from './refresh-tokens.js';
import { type ReadRevocations, revocationReader } from './revocations.js';
import { openSigningKeys, type SigningKeys } from './signing-keys.js';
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
}

interface Needs {
  settings: Settings;
  database: Database;
  changes: Changes;
  keyring: Keyring;
  log: Logger;

  recordStatement: RecordStatement;
  users: Users;
  clients: Clients;
  resources: Resources;
  keyStore: KeyStore;
  grants: Grants;
  consents: Consents;
}

export async function openTokens(needs: Needs): Promise<Tokens> {
  const { settings, database, keyring, log, users, grants, consents } = needs;
  const keys = await openSigningKeys(needs.keyStore, keyring, needs.changes);

  return {
    keys,
    consents,
    grants,
    admit: createAdmit(needs),
    codes: createCodes(database, grants),
    deviceCodes: createDeviceCodes(database, keyring, grants, settings.tokens),
    pushedRequests: createPushedRequests(database, keyring),
    refreshTokens: createRefreshTokens(database, keyring, grants, settings.tokens),
    accessTokens: createAccessTokens({ ...needs, keys }),
    logoutNotices: createLogoutNotices(database),
    isFirstUse: firstUseChecker(database),
    readHistory: historyReader(database),
    readRevocations: revocationReader(database),
    sweepUsers: createUserSweep(users, grants, log),
  };
}
