// A queued message says only which mail to send. The server renders it at delivery, so a command needs no views.

import type { AccountChange, Events } from '../../core/audit/events.js';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import type { Settings } from '../../core/settings/schema.js';
import { MAIL_TTL } from '../../core/users/invitation.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Translate } from '../../platform/i18n/messages.js';
import type { Pages } from '../../platform/views/pages.js';

const HOUR = 3600;

/** For each kind of link, this gives its lifetime in seconds and the route of its page. */
export const LINKS = {
  reset: { ttl: HOUR, route: 'mail.choosePassword' },
  /** A reminder is a reset link for someone who tried to sign up and has an account already. */
  reminder: { ttl: HOUR, route: 'mail.choosePassword' },
  invitation: { ttl: 7 * 24 * HOUR, route: 'mail.choosePassword' },
  /** An invitation to an organization. */
  membership: { ttl: 7 * 24 * HOUR, route: 'organizations.invitation' },
  signUp: { ttl: 24 * HOUR, route: 'mail.choosePassword' },
  verification: { ttl: 24 * HOUR, route: 'mail.confirmAddress' },
  newAddress: { ttl: HOUR, route: 'mail.confirmAddress' },
  signIn: { ttl: HOUR, route: 'mail.confirmSignIn' },
} as const;

export type LinkKind = keyof typeof LINKS;

/** `password_set` means that an operator set the password. */
export type Notice = AccountChange | 'password_set';

interface LinkMessage {
  link: LinkKind;
  token: string;
  /** A stranger may have chosen this name, so it is shown only if `isPlainName`. */
  organization?: string;
}

/** A request of CIBA. Its binding message is a client's text, and is shown only if `isPlainName`. */
type Approval = Pick<Events['approval.requested'], 'clientName' | 'bindingMessage' | 'url' | 'expiresAt'>;

/** A few words with nothing that could be markup, or that a mail program could take for a link or a phone number. */
function isPlainName(name: string): boolean {
  return /^(?:[\p{L}\p{M}\p{Nd} &'’,()-]|\.(?= |$)){1,60}$/u.test(name) && !/(\p{Nd}\P{Nd}*){5}/u.test(name);
}

export type MailMessage = { to: string; language?: string } & (
  | LinkMessage
  | { notice: Notice; at: number }
  | { approval: Approval }
);

export const kindOf = (message: MailMessage): string =>
  'link' in message ? message.link : 'notice' in message ? message.notice : 'approval';

export const MAIL_JOB = 'mail.send';

/** A message waits in the job queue until an SMTP server has taken it. It is sealed there, because it can hold a link. */
export async function queueMail(
  on: AuditedTransaction,
  keyring: Keyring,
  message: MailMessage,
  ttl = MAIL_TTL,
): Promise<void> {
  await on.enqueue(MAIL_JOB, await keyring.seal('letter', message), { ttl });
}

export interface RenderedMail {
  to: string;
  language: string;
  subject: string;
  text: string;
  html: string;
}

interface Content {
  subject: string;
  lead: string;
  action?: { label: string; url: string };
  notes: string[];
}

type Say = (...message: Parameters<Translate>) => string;

export function renderMail(pages: Pages, { name, accent }: Settings['branding'], message: MailMessage): RenderedMail {
  const { t, languageOf } = pages.translator(message.language);
  const language = languageOf('mail');
  const say: Say = (key, params) => t(`mail.${key}`, { brand: name, ...params });
  const content =
    'link' in message
      ? linkContent(pages, say, message)
      : 'notice' in message
        ? noticeContent(say, language, message)
        : approvalContent(say, language, message.approval);
  const { subject, lead, action, notes } = content;
  const text = [lead, ...(action ? [`${action.label}\n${action.url}`] : []), ...notes].join('\n\n');
  const html = pages.fill('mail/letter', { ...content, lang: language, brand: { name, accent } });
  return { to: message.to, language, subject, text: `${text}\n`, html };
}

function linkContent(pages: Pages, say: Say, { link, token, organization }: LinkMessage): Content {
  const hours = LINKS[link].ttl / 3600;
  const isNamed = organization && isPlainName(organization);
  return {
    subject: say(`letter.${link}.subject`),
    lead: isNamed ? say(`letter.${link}.namedLead`, { organization }) : say(`letter.${link}.lead`),
    // The token goes in the query, because paths are logged.
    action: { label: say(`letter.${link}.action`), url: pages.url(LINKS[link].route, { token }) },
    notes: [
      hours > 24 ? say('letter.validDays', { count: hours / 24 }) : say('letter.validHours', { count: hours }),
      say(`letter.${link}.otherwise`),
    ],
  };
}

const timeIn = (language: string, at: number): string =>
  new Intl.DateTimeFormat(language, { dateStyle: 'long', timeStyle: 'long', timeZone: 'UTC' }).format(at);

/** The link is no credential. It leads to a page that only the named user gets to see. */
function approvalContent(say: Say, language: string, approval: Approval): Content {
  const { clientName: client, bindingMessage: message, url, expiresAt } = approval;
  return {
    subject: say('approval.subject', { client }),
    lead: say('approval.lead', { client }),
    action: { label: say('approval.action'), url },
    notes: [
      ...(message && isPlainName(message) ? [say('approval.message', { message })] : []),
      say('approval.expires', { time: timeIn(language, Date.parse(expiresAt)) }),
      say('approval.otherwise'),
    ],
  };
}

/** A notice has no link, so that users do not learn to follow links in alarming mail. */
function noticeContent(say: Say, language: string, { notice, at }: { notice: Notice; at: number }): Content {
  const time = timeIn(language, at);
  const isBeyondSelfHelp = notice === 'deleted' || notice === 'email_changed' || notice === 'password_set';
  return {
    subject: say(`notice.${notice}.subject`),
    lead: say(`notice.${notice}.lead`),
    notes: [say('notice.time', { time }), say(isBeyondSelfHelp ? 'notice.askForHelp' : 'notice.secure')],
  };
}
