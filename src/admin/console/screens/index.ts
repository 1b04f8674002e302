import { API_KEY_SCREENS } from '../../../features/api-keys/screens.js';
import { TRANSFER_SCREENS } from '../../../features/import-export/screens.js';
import type { Screen } from '../screen.js';
import { auditList, inspector } from './audit.js';
import { CLIENT_ACTIONS } from './client-actions.js';
import { createClient, editClient } from './client-forms.js';
import { CLIENT_PAGES } from './clients.js';
import { KEY_SCREENS } from './keys.js';
import { overview } from './overview.js';
import { RESOURCE_FORMS } from './resource-forms.js';
import { RESOURCE_PAGES } from './resources.js';
import { SESSION_SCREENS } from './sessions.js';
import { USER_FORMS } from './user-forms.js';
import { USER_PAGES } from './users.js';

/** The route table: a screen for each operation, at the address that `placeOf` gives it. */
export const SCREENS: readonly Screen[] = [
  overview,
  ...[...CLIENT_PAGES, createClient, editClient, ...CLIENT_ACTIONS],
  ...[...USER_PAGES, ...USER_FORMS],
  ...[...RESOURCE_PAGES, ...RESOURCE_FORMS],
  ...SESSION_SCREENS,
  ...API_KEY_SCREENS,
  ...KEY_SCREENS,
  ...TRANSFER_SCREENS,
  auditList,
  inspector,
];
