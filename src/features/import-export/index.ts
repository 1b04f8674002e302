import { feature } from '../../modules/feature.js';
import { addTransferCommands } from './commands.js';
import { TRANSFER_OPERATIONS } from './operations.js';
import { TRANSFER_SCREENS } from './screens.js';

// Moves users and clients in and out as files, streamed, and all or none.

export { parseJsonRecords } from './rows.js';
export { fileField, importScreen } from './screens.js';

export const importExport = feature({
  name: 'import-export',
  description: 'move from another server',
  // An import clears up after itself, unless it is killed.
  tables: { staged_users: { expires: 'staged_at', grace: 6 * 3600 } },
  operations: () => TRANSFER_OPERATIONS,
  screens: () => TRANSFER_SCREENS,
  commands: addTransferCommands,
});
