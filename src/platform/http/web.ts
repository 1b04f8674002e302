import type { Keyring } from '../crypto/keyring.js';
import type { Logger } from '../log/logger.js';
import type { Pages } from '../views/pages.js';
import type { BodyParsers } from './params.js';
import type { Site } from './site.js';

/** `cause` and `fix` are what the log says, which can be more than the `description` that the caller got. */
export interface RefusedRequest {
  requestId: string;
  path: string;
  error: string;
  description?: string;
  cause: string;
  fix?: string;
  clientId?: string;
}

/** What every handler needs to answer a request. */
export interface Web {
  site: Site;
  log: Logger;
  events: { emit(name: 'request.refused', event: RefusedRequest): void };
  keyring: Keyring;
  pages: Pages;
  bodyParsers: BodyParsers;
  /** Error pages show what is otherwise kept for the log. */
  development: boolean;
}
