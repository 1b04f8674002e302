import type { StoredKey } from '../../core/keys/store.js';
import type { Settings } from '../../core/settings/schema.js';
import type { MigrationStatus } from '../../platform/database/migrate.js';
import { canDecryptKeys, existingSecrets } from '../installation.js';
import { NEWER_VERSION_FIX, namesIn } from '../migrate.js';
import { error, type Finding, ok, warning } from './finding.js';

const DAY_MS = 86_400_000;
const OLD_KEY_DAYS = 365;

export function checkDatabase({ database }: Settings): Finding {
  return database
    ? ok('database', 'PostgreSQL answers.')
    : warning(
        'database',
        'The embedded database can lose data in a crash.',
        'For real users, set DATABASE_URL to a PostgreSQL database.',
      );
}

export function checkMigrations(status: MigrationStatus[]): Finding {
  const [unknown, pending] = [namesIn(status, 'unknown'), namesIn(status, 'pending')];
  if (unknown.length > 0)
    return error('migrations', `A newer version has applied ${unknown.join(', ')}.`, NEWER_VERSION_FIX);
  if (pending.length === 0) return ok('migrations', `All ${status.length} are applied.`);
  return warning(
    'migrations',
    `Pending: ${pending.join(', ')}.`,
    'Run grantry migrate, then check again: keys, admins and stored clients need the present tables.',
  );
}

export function checkClock(aheadMs: number): Finding {
  const seconds = Math.round(Math.abs(aheadMs) / 1000);
  if (seconds < 2) return ok('clock', "This machine's clock agrees with the database's.");
  const message = `The database's clock is ${seconds} seconds ${aheadMs > 0 ? 'ahead of' : 'behind'} this machine's.`;
  // 30 seconds is half the default lifetime of an authorization code.
  return (seconds < 30 ? warning : error)('clock', message, 'Have both machines follow NTP.');
}

export async function checkKeys(settings: Settings, keys: StoredKey[]): Promise<Finding[]> {
  const findings = [await checkSigningKeys(settings, keys)];
  if (settings.database && !settings.secret) {
    findings.push(
      warning(
        'keys',
        'No secret is set, so each instance uses the one in its own data directory.',
        'Run grantry init, which moves it to GRANTRY_SECRET, and give that to every instance.',
      ),
    );
  }
  return findings;
}

async function checkSigningKeys(settings: Settings, keys: StoredKey[]): Promise<Finding> {
  if (keys.length === 0) return ok('keys', 'The server makes its signing keys at its first start.');
  if (!(await canDecryptKeys(existingSecrets(settings), keys))) {
    return error(
      'keys',
      'The secret does not open the signing keys.',
      'Set GRANTRY_SECRET to the secret that this database was started with. To change it, list both: new,old',
    );
  }
  const newest = keys.filter(({ signsUntil }) => signsUntil === null).map(({ createdAt }) => createdAt);
  const days = Math.floor((Date.now() - Math.min(Date.now(), ...newest)) / DAY_MS);
  const age = `${days} ${days === 1 ? 'day' : 'days'} old`;
  return days > OLD_KEY_DAYS
    ? warning(
        'keys',
        `The signing keys are ${age}.`,
        'Run grantry keys rotate, and set keys.rotateEvery, such as to 90d.',
      )
    : ok('keys', `The secret opens the signing keys, which are ${age}.`);
}
