// A spreadsheet runs a cell that starts like a formula, and takes one that starts with an apostrophe as text. Where
// the list separator is a semicolon, a cell also starts after each of those.

// Apostrophes that are there already count as part of the start, so that exactly one can be taken away again.
const FORMULA = `(?=['"\\s]*[=+\\-@＝＋－＠])`;
const TO_MARK = new RegExp(`(^|;)${FORMULA}`, 'g');
const MARKED = new RegExp(`(^|;)'${FORMULA}`, 'g');

// How databases export a null.
const NULL = /^'*(NULL|\\N)$/;

export function toCell(text: string): string {
  return NULL.test(text) ? `'${text}` : text.replace(TO_MARK, "$1'");
}

/** Undefined for an empty cell. */
export function fromCell(cell: string): string | undefined {
  if (NULL.test(cell)) return cell.startsWith("'") ? cell.slice(1) : undefined;
  return (cell.includes("'") ? cell.replace(MARKED, '$1') : cell) || undefined;
}
