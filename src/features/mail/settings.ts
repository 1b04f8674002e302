import { z } from 'zod';
import { type CodeFacts, REPLACED_STORE } from '../../core/settings/references.js';
import type { Settings } from '../../core/settings/schema.js';
import { signUpRoles } from '../../core/users/settings.js';
import type { Problem } from '../../platform/settings/parse.js';
import { flag, isLoopback, text } from '../../platform/settings/values.js';

const DOMAIN = /^([a-z\d]([a-z\d-]*[a-z\d])?\.)*[a-z\d]([a-z\d-]*[a-z\d])?$/i;

export interface SmtpServer {
  host: string;
  port: number;
  tls: 'implicit' | 'starttls' | 'off';
  auth?: { user: string; pass: string };
}

/** Returns undefined for a URL with other parts, such as one whose password has a "/" and so reads as a path. */
export function parseSmtpUrl(value: string): SmtpServer | undefined {
  const url = URL.parse(value);
  if (!url?.hostname || !/^smtps?:$/.test(url.protocol) || url.pathname.length > 1 || url.hash) return undefined;
  const isImplicit = url.protocol === 'smtps:';
  if (!['', '?tls=required', ...(isImplicit ? [] : ['?tls=off'])].includes(url.search)) return undefined;
  const isOff = url.search ? url.search === '?tls=off' : isLoopback(url);
  try {
    const [user, pass] = [decodeURIComponent(url.username), decodeURIComponent(url.password)];
    return {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || (isImplicit ? 465 : 587)),
      tls: isImplicit ? 'implicit' : isOff ? 'off' : 'starttls',
      auth: user ? { user, pass } : undefined,
    };
  } catch {
    return undefined;
  }
}

/**
 * Checks an address that a user enters, more narrowly than RFC 5321. Quotes, `%` and `!` can route mail to another
 * domain than the visible one, and outside ASCII two mailboxes can fold to the same name at sign-in.
 */
export function isPlainAddress(address: string): boolean {
  const [, domain] = /^[\w+'=&-]+(?:\.[\w+'=&-]+)*@(.+)$/.exec(address.length > 254 ? '' : address) ?? [];
  return domain !== undefined && DOMAIN.test(domain);
}

/** Parses `auth@example.com` or `Example <auth@example.com>`. */
export function parseSender(value: string): { name?: string; address: string } | undefined {
  const [, name, address = value] = /^([^<>]*)<([^<>]+)>$/.exec(value) ?? [];
  return isPlainAddress(address) ? { name: name?.trim().replace(/^"(.*)"$/, '$1') || undefined, address } : undefined;
}

const mailSchema = z.strictObject({
  url: text
    .refine(
      parseSmtpUrl,
      'must be a URL such as smtp://user:password@host:587 or smtps://host, with at most ?tls=off or ?tls=required after it. Percent-encode characters such as # / ? % in the password',
    )
    .optional(),
  from: text.refine(parseSender, 'must be such as auth@example.com or Example <auth@example.com>').optional(),
});

const signUpSchema = z.strictObject({
  enabled: flag.default(false),
  roles: signUpRoles,
  domains: z.array(text.toLowerCase().regex(DOMAIN, 'must be a domain such as example.com')).default([]),
});

export const MAIL_SETTINGS = { mail: mailSchema.prefault({}), signUp: signUpSchema.prefault({}) };

declare module '../../core/settings/schema.js' {
  interface FeatureSettings extends Readonly<typeof MAIL_SETTINGS> {}
}

/** In development mode, the terminal stands in for an SMTP server. */
export function hasMail({ mail, development }: { mail: { url?: string }; development: boolean }): boolean {
  return mail.url !== undefined || development;
}

export const NO_MAIL = 'Set SMTP_URL, or NODE_ENV=development to see mail in the terminal';

export function* checkSignUp(settings: Settings, { hasUserSource }: CodeFacts): Iterable<Problem> {
  if (!settings.signUp.enabled) return;
  const path = ['signUp', 'enabled'];
  if (!hasMail(settings)) yield { path, message: `needs mail, to prove each address. ${NO_MAIL}` };
  if (hasUserSource) yield { path, message: `adds users to ${REPLACED_STORE}` };
}
