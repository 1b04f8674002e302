import type { EventBus } from '../../core/audit/events.js';
import type { Keyring } from '../crypto/keyring.js';
import type { Logger } from '../log/logger.js';
import type { Pages } from '../views/pages.js';
import type { BodyParsers } from './body-parsers.js';
import type { Site } from './site.js';

/** What every handler needs to answer a request. */
export interface Web {
  site: Site;
  log: Logger;
  events: EventBus;
  keyring: Keyring;
  pages: Pages;
  bodyParsers: BodyParsers;
  /** Error pages show what is otherwise kept for the log. */
  development: boolean;
}
