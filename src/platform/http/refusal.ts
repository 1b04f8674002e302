import { inEnglish, phrase, type Text } from '../i18n/phrase.js';
import type { FieldProblem } from '../settings/setup-error.js';

export interface Link {
  href: string;
  label: Text;
}

interface RefusalOptions {
  /** A cause that goes only to the log, because it would help an attacker. */
  detail?: string;
  /** The setting to change, for the log and for the page in development mode. */
  fix?: string;
  /** The client that the request named, if there is one. */
  clientId?: string;
  headers?: Record<string, string>;
  problems?: FieldProblem[];
  /** The heading and the next step, where the refusal is shown as a page. */
  title?: Text;
  wayBack?: Link;
}

/** A request that is turned down. `code` is its RFC's error, and the message is safe for the caller to read. */
export class Refusal extends Error {
  override name = 'Refusal';

  constructor(
    readonly status: number,
    readonly code: string,
    readonly description: Text,
    readonly options: RefusalOptions = {},
  ) {
    super(inEnglish(description));
  }

  // Koa's error handling reads these two, if the refusal reaches it.
  readonly expose = true;
  get headers(): Record<string, string> | undefined {
    return this.options.headers;
  }
}

export function badRequest(description: Text): Refusal {
  return new Refusal(400, 'invalid_request', description);
}

export function tooManyRequests(reason: Text, seconds: number): Refusal {
  return new Refusal(429, 'temporarily_unavailable', tryAgainIn(reason, seconds), {
    headers: { 'Retry-After': String(seconds) },
    title: phrase('core.tooMany.title'),
  });
}

export function tryAgainIn(reason: Text, seconds: number): Text {
  return phrase('core.tooMany.wait', { reason, count: Math.max(1, Math.ceil(seconds / 60)) });
}

export function spellWait(seconds: number): string {
  return seconds <= 60 ? 'a minute' : `${Math.ceil(seconds / 60)} minutes`;
}

export function wrongMethod(allowed: string[]): Refusal {
  return new Refusal(405, 'invalid_request', `This address takes ${allowed.join(' or ')} requests.`, {
    headers: { Allow: allowed.join(', ') },
  });
}

/** `field` names the field whose value is already in use. */
export function conflict(message: string, field?: string): Refusal {
  return new Refusal(409, 'conflict', message, field ? { problems: [{ field, message }] } : {});
}

/** RFC 6749 §5.2 allows only printable ASCII in `error_description`, without quotes or backslashes. */
export function toErrorDescription(text: string): string {
  return text.replace(/["\\]/g, "'").replace(/[^ -~]/g, '?');
}
