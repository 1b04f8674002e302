import type { Queryable } from '../../platform/database/database.js';
import { contains, keyAfter, type Page, type Paging, readPage, toPage } from '../../platform/database/page.js';
import type { Settings } from '../settings/schema.js';
import type { ClientRecord } from './client.js';
import { CLIENT_RECORD, IS_KEPT } from './store.js';

/** The declared and the stored clients together, by id. */
export async function listClients(
  settings: Settings,
  database: Queryable,
  { search, ...paging }: Paging & { search?: string },
): Promise<Page<ClientRecord>> {
  const [after = ''] = keyAfter(paging, 1) ?? [];
  const declared = settings.clients
    .filter(({ client_id, client_name = '' }) =>
      `${client_id}\n${client_name}`.toLowerCase().includes(search?.toLowerCase() ?? ''),
    )
    .map(({ client_id: id, client_secret: _, ...metadata }): ClientRecord => ({ id, source: 'settings', metadata }))
    .filter(({ id }) => id > after);
  const stored = await readPage<ClientRecord>(
    database,
    {
      select: CLIENT_RECORD,
      from: 'grantry.clients',
      always: IS_KEPT,
      where: {
        'id <> all ($)': settings.clients.map(({ client_id }) => client_id),
        [contains('id', 'subject', "metadata ->> 'client_name'")]: search,
      },
      key: { id: 'text' },
    },
    { ...paging, limit: paging.limit + 1 },
  );
  const all = [...declared, ...stored.items].sort((a, b) => (a.id < b.id ? -1 : 1));
  return toPage(all, paging, ({ id }) => [id]);
}
