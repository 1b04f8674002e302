import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { AddressLimit } from '../http/address-limit.js';
import type { Web } from '../http/web.js';
import type { Authorizer } from '../provider/authorization.js';
import type { Tokens } from '../tokens/tokens.js';
import type { PendingAuthorizations } from './pending.js';

export interface ChainNeeds {
  settings: Settings;
  web: Web;
  clients: Clients;
  resources: Resources;
  limitAnonymousWrites: AddressLimit;
  tokens: Tokens;
  authorizer: Authorizer;
  pending: PendingAuthorizations;
}
