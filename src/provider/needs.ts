import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { Web } from '../http/web.js';
import type { Tokens } from '../tokens/tokens.js';

export interface ProviderNeeds {
  settings: Settings;
  web: Web;
  clients: Clients;
  resources: Resources;
  tokens: Tokens;
}
