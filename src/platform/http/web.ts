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

/** What every handler needs in order to answer a request. */
export interface Web {
  site: Site;
  log: Logger;
  events: { emit(name: 'request.refused', event: RefusedRequest): void };
  keyring: Keyring;
  pages: Pages;
  bodyParsers: BodyParsers;
  /** If true, error pages show the details that otherwise go only to the log. */
  development: boolean;
}
