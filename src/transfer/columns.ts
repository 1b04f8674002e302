import { suggest } from '../config/suggest.js';

/** The columns of one kind of file. */
export interface Columns {
  /** The column that a heading or a key means, in any case and with any spacing. */
  find(heading: string): string | undefined;
  names: readonly string[];
  /** Without these, an import would quietly lose what matters most. */
  required: readonly string[];
}

/** One record of a file. A cell that is empty or null is there, as undefined. */
export interface Row {
  line: number;
  cells: Record<string, unknown>;
  isCsv?: boolean;
}

const plain = (heading: string): string => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

export function defineColumns(
  names: readonly string[],
  required: readonly string[],
  aliases: Record<string, string> = {},
): Columns {
  const known = new Map([
    ...names.map((name) => [plain(name), name] as const),
    ...Object.entries(aliases).map(([alias, name]) => [plain(alias), name] as const),
  ]);
  return { names, required, find: (heading) => known.get(heading) ?? known.get(plain(heading)) };
}

export function unknownColumn({ names }: Columns, kind: 'column' | 'key', heading: string): string {
  return `The ${kind} "${heading.slice(0, 30)}" is not known, and was left out.${suggest(heading, names)}`;
}
