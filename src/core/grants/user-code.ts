// A user code is eight of the consonants BCDFGHJKLMNPQRSTVWXZ (RFC 8628 §6.1). So whatever else is typed can only be
// decoration, or a character that looks like one of them.
const TYPED = '8526170OIUВСНКМРТХΒΗΚΜΝΡΤΧΖ';
const MEANT = 'BSZGLTDDLVBCHKMPTXBHKMNPTXZ';

/** The letters that someone meant, whatever their case, spacing, dashes or keyboard. */
export function readUserCode(typed: string): string {
  const characters = [...typed.slice(0, 100).normalize('NFKD').toUpperCase()];
  return characters
    .map((character) => MEANT[TYPED.indexOf(character)] ?? character)
    .join('')
    .replace(/[^A-Z\d]/g, '');
}

export function showUserCode(letters: string): string {
  return `${letters.slice(0, 4)}-${letters.slice(4)}`;
}
