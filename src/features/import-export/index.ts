// Imports and exports of users and clients, which are streamed. An import is all or nothing. text.ts decodes a file
// into lines, and rows.ts and csv.ts turn those into rows. user-rows.ts, client-rows.ts and mezzio.ts validate the
// rows, and staged-users.ts and import-steps.ts store them. operations.ts joins these steps, for the command line
// (commands.ts) and the console (screens.ts).

import { feature } from '../../modules/feature.js';
import { addTransferCommands } from './commands.js';
import { TRANSFER_OPERATIONS } from './operations.js';
import { TRANSFER_SCREENS } from './screens.js';

export { fileField, importScreen } from './screens.js';

export const importExport = feature({
  name: 'import-export',
  description: 'move from another server',
  // An import deletes its staged rows itself. These expire in case its process is killed.
  tables: { staged_users: { expires: 'staged_at', grace: 6 * 3600 } },
  operations: () => TRANSFER_OPERATIONS,
  screens: () => TRANSFER_SCREENS,
  commands: addTransferCommands,
});
