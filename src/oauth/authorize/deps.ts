import type { Clients } from '../../core/clients/clients.js';
import type { Tokens } from '../../core/grants/tokens.js';
import type { Resources } from '../../core/resources/resources.js';
import type { Settings } from '../../core/settings/schema.js';
import type { AddressLimit } from '../../platform/http/address-limit.js';
import type { Web } from '../../platform/http/web.js';
import type { Authorizer } from './authorizer.js';
import type { PendingAuthorizations } from './pending.js';

export interface ChainDeps {
  settings: Settings;
  web: Web;
  clients: Clients;
  resources: Resources;
  limitAnonymousWrites: AddressLimit;
  tokens: Tokens;
  authorizer: Authorizer;
  pending: PendingAuthorizations;
}
