// A list is a page of its own, with search and paging, and also a short table on the page of what it belongs to.

import type { OperationName, ResultOf } from '../../core/operations/operations.js';
import type { ConsoleContext, Params, Screen } from './context.js';
import type { Block, Link, PageModel, Row } from './page-model.js';

type ListName = { [Name in OperationName]: ResultOf<Name> extends { next: unknown } ? Name : never }[OperationName];
type ItemOf<Name extends ListName> = ResultOf<Name>['items'][number];

export interface Listing<Item> {
  /** Also its label in the menu. */
  title: string;
  /** Its group in the menu. The default is the last, which is for modules. */
  group?: NonNullable<Screen['menu']>['group'];
  lead: string;
  /** Says how to fill it. */
  empty: string;
  /** Labels, by the operation's fields. */
  filters?: Record<string, string>;
  links?(visit: ConsoleContext): Link[];
  row(item: Item, visit: ConsoleContext): Row | Promise<Row>;
}

export interface ListScreen extends Screen {
  /** The first few that fit `filter`, without the column that would repeat it. */
  excerpt(
    visit: ConsoleContext,
    filter: Params,
    look: { heading?: string; without?: string; empty: string },
  ): Promise<Block>;
}

const PAGE = 25;
const EXCERPT = 5;

export function listScreen<Name extends ListName>(operation: Name, listing: Listing<ItemOf<Name>>): ListScreen {
  const { title, group, lead, filters = {} } = listing;

  async function read(visit: ConsoleContext, input: object): Promise<{ rows: Row[]; page: ResultOf<Name> }> {
    const page = await visit.perform(operation, input);
    return { rows: await Promise.all(page.items.map((item) => listing.row(item, visit))), page };
  }

  return {
    operation,
    menu: { label: title, group },
    async show(visit): Promise<PageModel> {
      const { query } = visit;
      const inputs = Object.entries({ search: 'Search', ...filters }).map(([name, label]) => {
        return { name, label, text: query[name]?.trim() || undefined };
      });
      const filter = Object.fromEntries(inputs.map(({ name, text }) => [name, text]));
      const { rows, page } = await read(visit, { ...filter, after: query.after, limit: PAGE });
      const { next } = page;
      const isNarrowed = inputs.some(({ text }) => text);
      const isEmpty = rows.length === 0 && !isNarrowed && !query.after;
      const first = query.after && visit.url(operation, filter);
      return {
        title,
        lead,
        links: [...(await visit.additions(operation, page)).links, ...(listing.links?.(visit) ?? [])],
        blocks: [
          !isEmpty && { view: 'search', action: visit.url(operation), inputs, isNarrowed },
          {
            view: 'table',
            rows,
            empty: isEmpty ? listing.empty : 'Nothing matches. Try a shorter search, or clear it.',
          },
          (first || next) && { view: 'pager', first, next: next && visit.url(operation, { ...filter, after: next }) },
        ],
      };
    },

    async excerpt(visit, filter, { heading = title, without = '-', empty }): Promise<Block> {
      const { rows, page } = await read(visit, { ...filter, limit: EXCERPT });
      const links = [page.next && visit.link('See all', operation, filter, { label: `See all: ${heading}` })];
      return { view: 'table', heading, links, empty, rows: rows.map(({ [without]: _, ...row }) => row) };
    },
  };
}
