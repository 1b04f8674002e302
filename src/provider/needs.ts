import type { IntrospectApiKey } from '../api-keys/introspection.js';
import type { EventBus } from '../audit/events.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { Database } from '../db/database.js';
import type { AddressLimit } from '../http/address-limit.js';
import type { Web } from '../http/web.js';
import type { Tokens } from '../tokens/tokens.js';
import type { Hooks } from '../users/hooks.js';
import type { OwnGrants } from '../users/own-grants.js';
import type { SignIn } from '../users/sign-in.js';

export interface ProviderNeeds {
  settings: Settings;
  web: Web;
  database: Database;
  clients: Clients;
  resources: Resources;
  tokens: Tokens;
  events: EventBus;
  hooks: Hooks;
  ownGrants: OwnGrants;
  signIn: SignIn;
  limitAnonymousWrites: AddressLimit;
  limitRegistrations: AddressLimit;
  introspectApiKey: IntrospectApiKey;
}
