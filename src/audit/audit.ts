// What is kept of each event.
import type { Queryable } from '../db/database.js';
import type { Logger } from '../log/logger.js';
import { type Activity, createActivity } from './activity.js';
import { type ClientFailures, createClientFailures } from './client-failures.js';
import type { EventBus } from './events.js';
import { type AuditLog, createAuditLog, type NewEntry } from './log.js';

export interface Audit {
  log: AuditLog;
  activity: Activity;
  clientFailures: ClientFailures;
  /** Stores what is still waiting. */
  stop(): Promise<void>;
}

interface AnyEvent {
  userId?: string;
  clientId?: string;
  address?: string;
}

export function startAudit(database: Queryable, events: EventBus, logger: Logger): Audit {
  const log = createAuditLog(database, logger);
  const activity = createActivity(database, logger);
  const clientFailures = createClientFailures(database, logger);

  const toEntry = (action: string, outcome: NewEntry['outcome'], event: AnyEvent): NewEntry => {
    const { userId, clientId, address, ...details } = event;
    return { action, outcome, userId, clientId, address, details };
  };

  for (const name of [
    'signIn.succeeded',
    'account.changed',
    'consent.given',
    'consent.withdrawn',
    'token.revoked',
  ] as const) {
    events.on(name, (event) => log.add(toEntry(name, 'done', event)));
  }
  events.on('token.reused', (event) => log.add(toEntry('token.reused', 'refused', event)));
  for (const name of ['signIn.failed', 'signIn.banned'] as const) {
    events.on(name, (event) => {
      activity.count('failedSignIns');
      // A flood of strangers' failures must not hide one by someone who knew the password.
      const entry = toEntry(name, 'refused', event);
      return entry.userId ? log.add(entry) : log.addAnonymous(entry);
    });
  }

  events.on('signIn.succeeded', () => activity.count('signIns'));
  events.on('token.issued', () => activity.count('tokens'));
  events.on('request.refused', ({ clientId, ...failure }) => {
    if (!clientId) return;
    activity.count('refusals');
    clientFailures.add(clientId, failure);
  });

  const stop = async (): Promise<void> =>
    void (await Promise.all([log.stop(), activity.stop(), clientFailures.stop()]));
  return { log, activity, clientFailures, stop };
}
