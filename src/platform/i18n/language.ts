import type { Context } from 'koa';

const MAX_WISHES = 20;

const asked = new WeakMap<Context, string>();

/** Notes an authorization request's `ui_locales`, for whatever page this request ends in. */
export function noteUiLocales(ctx: Context, params: URLSearchParams | undefined): void {
  const tags = params?.get('ui_locales');
  if (tags) asked.set(ctx, tags);
}

/** The languages that a request asks for, best first. */
export function wishedLanguages(ctx: Context): string[] {
  if (!ctx.headerSent) ctx.vary('Accept-Language');
  const tags = asked.get(ctx) ?? [ctx.query.ui_locales].flat()[0] ?? '';
  return [...tags.split(' ', MAX_WISHES), ...ctx.acceptsLanguages().slice(0, MAX_WISHES)];
}

/** Where to look for a message, in order: the first wish that can be met, its wider forms, then English. */
export function fallbacksFor(wishes: readonly string[], available: readonly string[]): string[] {
  for (const wish of wishes) {
    const tag = wish.toLowerCase().replaceAll('_', '-');
    const wider = available
      .filter((locale) => `${tag}-`.startsWith(`${locale.toLowerCase()}-`))
      .sort((a, b) => b.length - a.length);
    // Another region's Portuguese serves better than none.
    const sibling = available.find((locale) => locale.split('-')[0] === tag.split('-')[0]);
    if (sibling) return [...(wider.length > 0 ? wider : [sibling]), 'en'];
  }
  return ['en'];
}
