// What the properties in this folder are fed. FUZZ_SEED and FUZZ_TIMES try other values, and more of them.
import fc from 'fast-check';

export const runs = (count) => ({
  seed: Number(process.env.FUZZ_SEED ?? 9700),
  numRuns: count * Number(process.env.FUZZ_TIMES ?? 1),
  // A request changes the server, so a smaller one would not meet what the failing one met.
  endOnFailure: true,
});

export const MARKUP = `"'><x-mark on=1></textarea></title>`;

/** Characters in no order, which PostgreSQL cannot compress into an index. */
const dense = (length, first, count) =>
  String.fromCodePoint(...fc.sample(fc.noBias(fc.nat(count - 1)), { seed: 1, numRuns: length }).map((n) => first + n));

/** Short as typed, but long once percent-encoded or normalized; and times at the ends of the calendar. */
export const EXTREMES = [
  dense(470, 0x4e00, 20_000),
  dense(230, 0x20000, 40_000),
  dense(230, 0x3300, 88),
  [...dense(115, 0x3300, 88)].join('\ufdfa'),
  '0000-01-01T00:00:00Z',
  '2030-01-01T00:00:00+23:59',
  '9999-12-31T23:59:59-23:59',
];

export const nested = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;
const encoded = (text) => Buffer.from(text).toString('base64url');

const UNSTORABLE = ['\0', 'a\0b', '\ud800', 'a\udc00'];
const INHERITED = ['__proto__', 'constructor', 'toString'];
const AWKWARD = [
  ...['', ' ', '\r\nx-mark: 1', MARKUP, '%', '..', '\\', '$&', '{count}', '\u202e', 'İß', '\ufdfa'.repeat(250)],
  ...['-1', '0', '1e400', '9'.repeat(30), '3650d', 'never', 'null'],
  ...['//evil.example', '/\\evil.example', 'https://evil.example/', '/.evil.example', 'javascript:1', 'http://['],
  ...['{"\\u0000":"\\ud800"}', '{"a":1e999}', '{"__proto__":{"polluted":1}}', nested(3000), '['.repeat(3000)],
  ...['["\\u0000"]', '["\\u0000","\\ud800"]', '["x","y"]', 'null'].map(encoded),
  ...[...EXTREMES, 'x'.repeat(5000), 'a '.repeat(2000), 'x'.repeat(60_000)],
];

export const hostileText = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(...UNSTORABLE) },
  { weight: 2, arbitrary: fc.constantFrom(...INHERITED) },
  { weight: 10, arbitrary: fc.nat().map((n) => AWKWARD[n % AWKWARD.length]) },
  { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 12 }) },
);

export const hostileJson = fc.oneof(
  { weight: 5, arbitrary: hostileText },
  fc.constantFrom(null, true, -1, 0.5, 1e308, 2 ** 31, [], {}, [[]], [null], Array(2000).fill('a')),
  fc.array(hostileText, { minLength: 1, maxLength: 2 }),
  fc.tuple(hostileText, hostileText).map(([name, value]) => ({ [name]: value })),
);

const describe = (spoil, what) =>
  Object.assign(spoil, { [fc.toStringMethod]: () => JSON.stringify(what).slice(0, 80) });

/** Functions that spoil a valid value. What is added to one often passes the first check, and reaches the second. */
export const spoilers = fc.oneof(
  { weight: 5, arbitrary: hostileJson.map((value) => describe(() => value, value)) },
  { weight: 3, arbitrary: hostileText.map((text) => describe((valid) => extended(valid, text), { added: text })) },
  fc.constant(describe((valid) => [valid, valid], 'twice')),
  fc.constant(describe(() => undefined, 'left out')),
);

function extended(valid, text) {
  if (Array.isArray(valid)) return valid.map((item) => extended(item, text));
  if (typeof valid !== 'object' || !valid) return `${valid ?? ''}${text}`;
  return Object.fromEntries(Object.entries(valid).map(([name, value]) => [`${name}${text}`, value]));
}

/** The fields, with one of them spoilt, or with one more. */
export function spoilt(fields, pick, spoil) {
  const names = [...Object.keys(fields), INHERITED[pick % INHERITED.length]];
  const name = names[pick % names.length];
  return { ...fields, [name]: spoil(Object.hasOwn(fields, name) ? fields[name] : 'a') };
}

export const anyIndex = fc.noBias(fc.nat(100_000));
