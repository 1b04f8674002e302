/** ` Did you mean X?` for the candidate nearest to a mistyped word, or nothing if none is near. */
export function suggest(word: string, candidates: Iterable<string>): string {
  const plain = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');
  const typed = plain(word.slice(0, 100));
  const [nearest] = [...candidates]
    .map((name) => ({ name, edits: distance(typed, plain(name)) }))
    .filter(
      ({ name, edits }) => edits <= Math.max(2, name.length / 3) || (typed.length > 1 && plain(name).includes(typed)),
    )
    .sort((a, b) => a.edits - b.edits);
  return nearest ? ` Did you mean ${nearest.name}?` : '';
}

/** Levenshtein's. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
