import { passwordFault } from './password-rules.js';
import { issuerOf, type Settings } from './schema.js';
import { listProblems } from './setup-error.js';
import { isInClear } from './values.js';

const MAKE_A_SECRET = 'Set GRANTRY_SECRET to the output of: openssl rand -base64 32';

/** With `NODE_ENV=production`, refuses what is only fit for development. */
export function checkProduction(settings: Settings, { demo = false } = {}): void {
  const problems = [
    !issuerOf(settings).startsWith('https://') &&
      'The issuer is not https. Set GRANTRY_ISSUER to the public https address, and end TLS at a proxy.',
    !settings.secret && `There is no secret. ${MAKE_A_SECRET}`,
    // Older secrets only open what they sealed, and must stay usable to rotate away from a weak one.
    settings.secret && isWeak(settings.secret[0]) && `The secret is too short or too regular. ${MAKE_A_SECRET}`,
    !settings.database && 'The embedded database can lose data in a crash. Set DATABASE_URL to a PostgreSQL database.',
    settings.development && 'Development mode shows strangers why a request failed. Remove development: true.',
    demo && 'The demo prints a working password. Run "grantry serve" without --demo.',
    // RFC 9700 §2.6
    ...settings.clients.map(
      ({ redirect_uris }, index) =>
        redirect_uris.some(isInClear) &&
        `clients[${index}].redirect_uris would send codes over the network in clear. Use https, or http on loopback.`,
    ),
    ...settings.clients.map(
      ({ jwks_uri }, index) =>
        jwks_uri &&
        isInClear(jwks_uri) &&
        `clients[${index}].jwks_uri would let anyone on the network swap its keys. Use https.`,
    ),
    ...settings.users.map((user, index) => {
      const fault = passwordFault(user.password, user);
      return fault && `users[${index}].password ${fault}. Choose another, such as four unrelated words.`;
    }),
  ].filter((problem) => typeof problem === 'string');
  if (problems.length > 0) throw listProblems('These settings are not safe with NODE_ENV=production:', problems);
}

/** Catches what people type in place of a random value. It cannot prove that a secret is random. */
function isWeak(secret: string): boolean {
  const isRepetition = /^(.{1,15})\1+.{0,7}$/.test(secret);
  return secret.length < 32 || new Set(secret).size < 8 || isRepetition || /change.?(me|this)/i.test(secret);
}
