import type { Socket } from 'node:net';
import type { Settings } from '../config/schema.js';
import type { Logger } from '../log/logger.js';
import type { Database } from './database.js';

/** Loads only the driver that is used. */
export async function openDatabase(
  { database, dataDir }: Settings,
  log: Logger,
  onCall?: (socket: Socket) => void,
): Promise<Database> {
  if (database) return (await import('./postgres.js')).openPostgres(database, log);
  return (await import('./embedded.js')).openEmbedded(dataDir, log, onCall);
}
