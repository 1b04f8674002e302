import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ejs from 'ejs';
import type { Context } from 'koa';
import { type Assets, VIEWS } from './assets.js';
import type { Site } from './site.js';

export interface Pages {
  /** Answers with a template of `views/` inside the layout. The template sees the data as `page`. */
  render(ctx: Context, view: string, data: { title: string; [name: string]: unknown }, status?: number): void;
}

// No form-action: Chrome applies it to every redirect after a form, and ours end at a client's callback, which may
// redirect anywhere in its turn.
export const PAGE_HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'",
  'X-Frame-Options': 'DENY',
  'X-Content-Type-Options': 'nosniff',
  // With no-referrer, a browser would send "Origin: null" with our own forms.
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

export function createPages(site: Site, name: string, { stylesheetUrl, logoUrl }: Assets): Pages {
  const templates = new Map<string, ejs.TemplateFunction>();
  const shared = { brand: { name, stylesheetUrl, logoUrl }, url: site.url };

  function fill(view: string, data: object): string {
    const filename = fileURLToPath(new URL(`${view}.ejs`, VIEWS));
    const template =
      templates.get(view) ??
      ejs.compile(readFileSync(filename, 'utf8'), { filename, strict: true, localsName: 'page' });
    templates.set(view, template);
    return template({ ...shared, partial: fill, ...data });
  }

  return {
    render(ctx, view, data, status = 200): void {
      ctx.set(PAGE_HEADERS);
      ctx.status = status;
      ctx.type = 'html';
      ctx.body = fill('layout', { ...data, content: fill(view, data) });
    },
  };
}
