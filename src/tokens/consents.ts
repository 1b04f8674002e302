import type { EventBus } from '../audit/events.js';
import { carries, type Resource } from '../clients/resources.js';
import type { Queryable } from '../db/database.js';
import { contains, isoTime, type Page, type Paging, readPage } from '../db/page.js';
import type { Grants } from './grants.js';

interface ConsentQuestion {
  subject: string;
  clientId: string;
  resources: readonly Resource[];
  scopes: readonly string[];
}

export interface Consent {
  clientId: string;
  resource: string;
  scopes: string[];
}

interface DatedConsent extends Consent {
  userId: string;
  createdAt: string;
}

/** Consent is kept per resource, because two APIs can give one scope name different meanings. */
export interface Consents {
  covers(question: ConsentQuestion): Promise<boolean>;
  /** Those of the scopes that the user left out when they were last asked about them. */
  declined(question: ConsentQuestion): Promise<string[]>;
  /** Adds the granted scopes to earlier consent, and takes away those that were asked for and not granted. */
  record(question: ConsentQuestion, granted: readonly string[]): Promise<void>;
  list(subject: string): Promise<Consent[]>;
  listAll(filter: Paging & { userId?: string; clientId?: string; search?: string }): Promise<Page<DatedConsent>>;
  /** Also revokes every grant of the client's for this user. */
  withdraw(subject: string, clientId: string): Promise<boolean>;
}

export function createConsents(database: Queryable, events: EventBus, grants: Grants): Consents {
  const at = (resource: Resource, scopes: readonly string[]): string[] =>
    scopes.filter((scope) => carries(resource, scope));

  return {
    async covers({ subject, clientId, resources, scopes }): Promise<boolean> {
      const rows = await database.query<Omit<Consent, 'clientId'>>(
        'select resource, scopes from grantry.consents where subject = $1 and client_id = $2',
        [subject, clientId],
      );
      return resources.every((resource) => {
        const given = rows.find((row) => row.resource === resource.id);
        return given && at(resource, scopes).every((scope) => given.scopes.includes(scope));
      });
    },

    async declined({ subject, clientId, resources, scopes }): Promise<string[]> {
      if (scopes.length === 0) return [];
      const rows = await database.query<{ declined: string[] }>(
        'select declined from grantry.consents where subject = $1 and client_id = $2 and resource = any ($3)',
        [subject, clientId, resources.map(({ id }) => id)],
      );
      return scopes.filter((scope) => rows.some(({ declined }) => declined.includes(scope)));
    },

    async record({ subject, clientId, resources, scopes }, granted): Promise<void> {
      let changes = 0;
      for (const resource of resources) {
        const refused = at(resource, scopes).filter((scope) => !granted.includes(scope));
        const changed = await database.query(
          `insert into grantry.consents as old (subject, client_id, resource, scopes, declined) values ($1, $2, $3, $4, $5)
           on conflict (subject, client_id, resource) do update
           set scopes = array(select scope from unnest(old.scopes) as scope where scope <> all ($4 || $5::text[])) || $4,
             declined = array(select scope from unnest(old.declined) as scope where scope <> all ($4 || $5::text[])) || $5
           where not (old.scopes @> $4 and old.declined @> $5) returning 1`,
          [subject, clientId, resource.id, at(resource, granted), refused],
        );
        changes += changed.length;
      }
      const ids = resources.map(({ id }) => id);
      if (changes > 0) events.emit('consent.given', { userId: subject, clientId, scopes: granted, resources: ids });
    },

    list: (subject) =>
      database.query<Consent>(
        'select client_id as "clientId", resource, scopes from grantry.consents where subject = $1 order by created_at',
        [subject],
      ),

    listAll: ({ userId, clientId, search, ...paging }) =>
      readPage(
        database,
        {
          select: `subject as "userId", client_id as "clientId", resource, scopes, ${isoTime('created_at')} as "createdAt"`,
          from: 'grantry.consents',
          where: {
            'subject = $': userId,
            'client_id = $': clientId,
            [contains('subject', 'client_id', 'scopes')]: search,
          },
          key: { subject: 'text', client_id: 'text', resource: 'text' },
        },
        paging,
      ),

    async withdraw(subject, clientId): Promise<boolean> {
      // Tokens first: after a failure in between, the app is still listed and can be removed again.
      await grants.revokeAll({ subjects: [subject], clientId }, 'consent_withdrawn');
      const withdrawn = await database.query(
        'delete from grantry.consents where subject = $1 and client_id = $2 returning 1',
        [subject, clientId],
      );
      if (withdrawn.length > 0) events.emit('consent.withdrawn', { userId: subject, clientId });
      return withdrawn.length > 0;
    },
  };
}
