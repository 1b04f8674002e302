// What one built-in module adds to the pages of another, so that neither imports the other.
import type { Context } from 'koa';
import type { Phrase } from '../platform/i18n/phrase.js';

/** A part of a page. */
export interface Panel {
  view: string;
  /** The lowest comes first. */
  order: number;
  /** Undefined leaves the panel out. */
  data(ctx: Context): Promise<object | undefined> | object | undefined;
}

export interface Contributions {
  /** Below the login form. */
  login: Panel[];
  /** On these two account pages. */
  profile: Panel[];
  security: Panel[];
  /** The account's navigation. */
  accountPages: { route: string; label: Phrase; order: number; onlyIf?(ctx: Context): boolean }[];
  /** For the download of one's data. Never a secret. */
  userData: { name: string; read(userId: string): Promise<unknown> }[];
  /** How many ways of signing in, beside a password, a user has. They may not remove their last. */
  waysIn: ((userId: string) => Promise<number>)[];
  /** Awaited, unlike an event's listeners, and given the request. */
  afterSignIn: ((ctx: Context, userId: string) => Promise<void>)[];
}

export function noContributions(): Contributions {
  return {
    login: [],
    profile: [],
    security: [],
    accountPages: [],
    userData: [],
    waysIn: [],
    afterSignIn: [],
  };
}

export async function fillPanels(panels: readonly Panel[], ctx: Context): Promise<{ view: string; data: object }[]> {
  const filled = [];
  for (const panel of panels.toSorted((a, b) => a.order - b.order)) {
    const data = await panel.data(ctx);
    if (data) filled.push({ view: panel.view, data });
  }
  return filled;
}
