// Servers on one set of tables are instances of one server: each takes the other's codes, refresh tokens and API keys.
// Two issuers in one process cannot be meant as that.
import { issuerOf, type Settings } from '../core/settings/schema.js';
import { SetupError } from '../platform/settings/setup-error.js';

const open = new Set<Settings>();

/** Returns the function that gives the tables up. */
export function reserveTables(settings: Settings): () => void {
  const placeOf = ({ database }: Settings): unknown => Object(database).options?.connectionString ?? database;
  const rival = [...open].find(
    (other) =>
      placeOf(other) === placeOf(settings) &&
      other.schema === settings.schema &&
      issuerOf(other) !== issuerOf(settings),
  );
  if (rival && settings.database) {
    throw new SetupError(
      `The server of ${issuerOf(rival)} uses the same tables, so each would take the other's tokens. Give this one another schema or database.`,
    );
  }
  open.add(settings);
  return () => void open.delete(settings);
}
