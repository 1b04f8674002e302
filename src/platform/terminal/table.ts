import { printable } from './output.js';

/** Rows as aligned columns under their headings, if there are any. */
export function formatTable(headings: string[], rows: string[][]): string {
  const lines = headings.length > 0 ? [headings, ...rows] : rows;
  const widths = (lines[0] ?? []).map((_, column) =>
    lines.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const line = (cells: string[]): string =>
    cells
      .map((cell, column) => printable(cell).padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd();
  return lines.map(line).join('\n');
}

/** Formats any value for a table cell. */
function toCell(value: unknown): string {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (Array.isArray(value)) return value.map(toCell).join(' ') || '-';
  if (typeof value === 'object' && value) return Object.keys(value).length > 0 ? JSON.stringify(value) : '-';
  return String(value ?? '') || '-';
}

/** One record, with a field on each line. */
export function formatFields(record: object): string {
  const fields = Object.entries(record).filter(([, value]) => value !== undefined);
  return formatTable(
    [],
    fields.map(([name, value]) => [name, toCell(value)]),
  );
}

/** Maps each heading to the item's key, or to a function that gives the value. */
export type Columns<Item> = Record<string, keyof Item | ((item: Item) => unknown)>;

export function formatItems<Item>(items: Item[], columns: Columns<Item>): string {
  const cellsOf = (item: Item): string[] =>
    Object.values(columns).map((column) => toCell(typeof column === 'function' ? column(item) : item[column]));
  return formatTable(Object.keys(columns), items.map(cellsOf));
}

export const shownOnce = (what: string, secret: string | undefined): string =>
  secret ? `\n\nCopy the ${what} now. It is not shown again:\n\n  ${secret}\n` : '';

/** Shows a list's result as a table. */
export function listView<Item>(columns: Columns<Item>, ifEmpty: string): (result: { items: Item[] }) => string {
  return ({ items }) => (items.length > 0 ? formatItems(items, columns) : ifEmpty);
}
