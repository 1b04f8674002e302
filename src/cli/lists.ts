// People get a page and a way to the next. Scripts get every page, as it arrives.

import type { Page } from '../platform/database/page.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { print, remark, toJson, write } from '../platform/terminal/output.js';

const LARGEST_PAGE = 500;
const FOR_PEOPLE = 50;

type ReadPage = (paging: { after?: string; limit: number }) => Promise<Page<unknown>>;

export const PAGING_HELP = {
  after: 'go on where an earlier list stopped',
  limit: `at most this many. Default: ${FOR_PEOPLE}, or all with --json`,
};

export async function printList(
  readPage: ReadPage,
  { json, limit, after }: { json?: boolean; limit?: string; after?: string },
  forPeople: (page: { items: unknown[] }) => string,
): Promise<void> {
  if (limit !== undefined && !/^[1-9]\d*$/.test(limit))
    throw new SetupError('--limit must be a whole number from 1 up.');
  const most = Number(limit ?? (json ? Infinity : FOR_PEOPLE));
  const kept: unknown[] = [];
  let count = 0;
  let cursor = after;
  do {
    const { items, next } = await readPage({ after: cursor, limit: Math.min(most - count, LARGEST_PAGE) });
    // Each page without its own brackets. A list that breaks off is left open, so that no parser takes it for whole.
    if (json && items.length > 0) await write(`${count > 0 ? ',' : '['}${toJson(items).slice(1, -2)}`);
    else kept.push(...items);
    count += items.length;
    cursor = next ?? undefined;
  } while (cursor && count < most);

  await print(json ? (count > 0 ? '\n]' : '[]') : forPeople({ items: kept }));
  if (cursor) remark(`There are more. For the next page, add: --after ${cursor}`);
}
