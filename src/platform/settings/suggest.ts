import { distance } from 'fastest-levenshtein';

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
