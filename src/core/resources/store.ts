import type { Database, Transaction } from '../../platform/database/database.js';
import type { ResourceDefinition } from './settings.js';

export interface ResourceStore {
  readAll(): Promise<ResourceDefinition[]>;
  /** Stores what `edit` makes of the resource, which may be new. One that becomes the default replaces the old one. */
  save(
    on: Transaction,
    id: string,
    edit: (old?: ResourceDefinition) => ResourceDefinition,
  ): Promise<ResourceDefinition>;
  /** With the consents and grants for it, so that none passes to a later resource with its id. */
  remove(on: Transaction, id: string): Promise<void>;
}

export function createResourceStore(database: Database): ResourceStore {
  return {
    async readAll(): Promise<ResourceDefinition[]> {
      const rows = await database.query<{ definition: ResourceDefinition }>(
        'select definition from grantry.resources order by href',
      );
      return rows.map(({ definition }) => definition);
    },

    async save(transaction, id, edit): Promise<ResourceDefinition> {
      const { href } = new URL(id);
      await transaction.query('lock table grantry.resources in exclusive mode');
      const [old] = await transaction.query<{ definition: ResourceDefinition }>(
        'select definition from grantry.resources where href = $1',
        [href],
      );
      const definition = edit(old?.definition);
      if (definition.default) {
        await transaction.query(
          "update grantry.resources set definition = definition - 'default' where definition ? 'default'",
        );
      }
      await transaction.query(
        `insert into grantry.resources (href, definition) values ($1, $2)
           on conflict (href) do update set definition = excluded.definition`,
        [href, definition],
      );
      return definition;
    },

    async remove(transaction, id): Promise<void> {
      // It takes as long as the resource has grants.
      await transaction.slowQuery(
        `with consents as (delete from grantry.consents where resource = $1),
         grants as (update grantry.grants set revoked_at = now(), revoked_for = 'resource_deleted'
           where $1 = any (resources) and revoked_at is null)
         delete from grantry.resources where href = $2`,
        [id, new URL(id).href],
      );
    },
  };
}
