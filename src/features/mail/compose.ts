import type { Settings } from '../../core/settings/schema.js';
import type { Translate } from '../../platform/i18n/messages.js';
import type { Pages } from '../../platform/views/pages.js';
import { LINKS, type LinkKind, type MailMessage, type Notice } from './message.js';

export interface Message {
  to: string;
  language: string;
  subject: string;
  text: string;
  html: string;
}

interface Words {
  subject: string;
  lead: string;
  action?: { label: string; url: string };
  notes: string[];
}

type Say = (...message: Parameters<Translate>) => string;

export function compose(pages: Pages, { name, accent }: Settings['branding'], letter: MailMessage): Message {
  const { t, languageOf } = pages.translator(letter.language);
  const language = languageOf('mail');
  const say: Say = (key, params) => t(`mail.${key}`, { brand: name, ...params });
  const words = 'link' in letter ? linkWords(pages, say, letter) : noticeWords(say, language, letter);
  const { subject, lead, action, notes } = words;
  const text = [lead, ...(action ? [`${action.label}\n${action.url}`] : []), ...notes].join('\n\n');
  const html = pages.fill('mail/letter', { ...words, lang: language, brand: { name, accent } });
  return { to: letter.to, language, subject, text: `${text}\n`, html };
}

function linkWords(pages: Pages, say: Say, { link, token }: { link: LinkKind; token: string }): Words {
  const hours = LINKS[link].ttl / 3600;
  return {
    subject: say(`letter.${link}.subject`),
    lead: say(`letter.${link}.lead`),
    // In the query, because paths are logged.
    action: { label: say(`letter.${link}.action`), url: pages.url(LINKS[link].route, { token }) },
    notes: [
      hours > 24 ? say('letter.validDays', { count: hours / 24 }) : say('letter.validHours', { count: hours }),
      say(`letter.${link}.otherwise`),
    ],
  };
}

/** It has no link, so that users do not learn to follow one from an alarming mail. */
function noticeWords(say: Say, language: string, { notice, at }: { notice: Notice; at: number }): Words {
  const time = new Intl.DateTimeFormat(language, { dateStyle: 'long', timeStyle: 'long', timeZone: 'UTC' }).format(at);
  const isBeyondSelfHelp = notice === 'deleted' || notice === 'email_changed' || notice === 'password_set';
  return {
    subject: say(`notice.${notice}.subject`),
    lead: say(`notice.${notice}.lead`),
    notes: [say('notice.time', { time }), say(isBeyondSelfHelp ? 'notice.askForHelp' : 'notice.secure')],
  };
}
