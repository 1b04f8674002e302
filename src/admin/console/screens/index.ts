import type { Screen } from '../context.js';
import { auditList, inspector } from './audit.js';
import { CLIENT_FORMS } from './client-forms.js';
import { CLIENT_PAGES } from './clients.js';
import { KEY_SCREENS } from './keys.js';
import { overview } from './overview.js';
import { RESOURCE_SCREENS } from './resources.js';
import { SESSION_SCREENS } from './sessions.js';
import { USER_FORMS } from './user-forms.js';
import { USER_PAGES } from './users.js';

/** A screen for each operation of the core, in the order of the menu. */
export const CORE_SCREENS: Screen[] = [
  overview,
  ...CLIENT_PAGES,
  ...CLIENT_FORMS,
  ...USER_PAGES,
  ...USER_FORMS,
  ...RESOURCE_SCREENS,
  ...SESSION_SCREENS,
  ...KEY_SCREENS,
  auditList,
  { ...inspector, menu: { label: 'Token inspector', group: 'system' } },
];
