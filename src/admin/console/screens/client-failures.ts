import type { ConsoleContext, Params } from '../context.js';
import { type Block, time } from '../page-model.js';

export async function failuresOf(visit: ConsoleContext, client: Params, most = Infinity): Promise<Block> {
  const { items } = await visit.perform('clients failures', client);
  return {
    view: 'table',
    heading: 'Recent failures',
    links: [items.length > most && visit.link('See all', 'clients failures', client, { label: 'See all: failures' })],
    empty: 'None. When a request of this client is refused, the cause and the fix appear here.',
    rows: items.slice(0, most).map(({ at, requestId, path, error, cause, fix }) => ({
      Error: { text: error, below: path },
      'Cause and fix': { text: cause, below: fix && `Fix: ${fix}` },
      When: [time(at), { text: '', below: requestId }],
    })),
  };
}
