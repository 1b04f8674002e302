import type { Queryable, Transaction } from '../../platform/database/database.js';
import type { ResourceDefinition } from './settings.js';

type Row = { definition: ResourceDefinition };

export async function readResources(database: Queryable): Promise<ResourceDefinition[]> {
  const rows = await database.query<Row>('select definition from grantry.resources order by href');
  return rows.map(({ definition }) => definition);
}

/** Stores what `edit` makes of the resource, which may be new. A new default resource replaces the old default. */
export async function saveResource(
  transaction: Transaction,
  id: string,
  edit: (old?: ResourceDefinition) => ResourceDefinition,
): Promise<ResourceDefinition> {
  const { href } = new URL(id);
  await transaction.query('lock table grantry.resources in exclusive mode');
  const [old] = await transaction.query<Row>('select definition from grantry.resources where href = $1', [href]);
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
}

/** Also deletes the resource's consents and revokes its grants, so that a later resource with this id inherits none. */
export async function deleteResource(transaction: Transaction, id: string): Promise<void> {
  // The statement has no time limit, because a resource can have any number of grants.
  await transaction.slowQuery(
    `with consents as (delete from grantry.consents where resource = $1),
     grants as (update grantry.grants set revoked_at = now(), revoked_for = 'resource_deleted'
       where $1 = any (resources) and revoked_at is null)
     delete from grantry.resources where href = $2`,
    [id, new URL(id).href],
  );
}
