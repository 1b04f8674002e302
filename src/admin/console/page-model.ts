// A console page is data: a heading and some blocks. The views escape all of it, so no screen writes HTML.

export interface Link {
  text: string;
  href: string;
  look?: 'primary' | 'danger';
  /** Marks the selected link of a group, such as a menu. */
  current?: boolean;
  /** For a screen reader, where several links have one text. */
  label?: string;
}

export interface Task extends Link {
  about: string;
}

export interface Piece {
  text: string;
  href?: string;
  label?: string;
  look?: 'code' | 'time' | 'quiet' | 'primary' | 'danger' | 'badge' | 'good' | 'bad' | 'caution';
  /** A quieter second line. */
  below?: string;
  /** Shown as code when the text is clicked. */
  folded?: string;
}

export type Cell = string | Piece | false | null | undefined | readonly Cell[];

/** Maps column headings to cells. The column with an empty heading holds the row's actions. */
export type Row = Record<string, Cell>;

/** A block is rendered by `views/console/blocks/VIEW.ejs`. */
export type Block = { heading?: string; lead?: string; links?: Maybe<Link>[] } & (
  | { view: 'table'; rows: Row[]; empty: string }
  | { view: 'facts'; facts: Row }
  | { view: 'note'; text: string; tone?: 'warning' | 'alert' }
  | { view: 'secret'; label: string; value: string }
  | { view: 'code'; samples: Sample[] }
  | { view: 'choices'; choices: Task[] }
  | { view: 'tasks'; tasks: Maybe<Task>[] }
  | { view: 'search' | 'pager' | 'form' | 'charts'; [more: string]: unknown }
);

export interface Sample {
  label: string;
  text: string;
  folded?: boolean;
}

export type Maybe<Value> = Value | false | '' | null | undefined;

export interface PageModel {
  title: string;
  lead?: string;
  badges?: Cell;
  parent?: Link;
  links?: Maybe<Link>[];
  blocks: Maybe<Block>[];
  status?: number;
}

const TIME = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'short', timeZone: 'UTC' });

export const code = (text: string | undefined): Cell => text && { text, look: 'code' };

export const codes = (texts: readonly string[] = []): Cell => texts.map(code);

export const badge = (text: string, look: Piece['look'] = 'badge'): Piece => ({ text, look });

export function time(iso: string | null | undefined, otherwise?: string): Cell {
  if (!iso) return otherwise && { text: otherwise, look: 'quiet' };
  // Non-breaking spaces let a narrow column wrap only after the comma.
  return { text: TIME.format(new Date(iso)).replace(/(?<!,) /g, '\u00a0'), look: 'time', label: iso };
}
