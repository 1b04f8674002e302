// The only HTML that a message can hold. Catalogues and params are text, and are always escaped.
import ejs from 'ejs';

class Markup {
  constructor(readonly html: string) {}
  toString(): string {
    return this.html;
  }
}

export const toHtml = (value: unknown): string =>
  value instanceof Markup ? value.html : ejs.escapeXML(String(value ?? ''));

/** `bdi` keeps a right-to-left name from reordering the sentence round it. */
export const MARKUP_HELPERS: Record<string, (...values: unknown[]) => object> = {
  bdi: (text) => new Markup(`<bdi>${toHtml(text)}</bdi>`),
  strong: (text) => new Markup(`<strong><bdi>${toHtml(text)}</bdi></strong>`),
  mono: (text) => new Markup(`<code>${toHtml(text)}</code>`),
  anchor(href, text): Markup {
    const isWeb = /^https?:$/.test(URL.parse(String(href), 'https://relative.invalid')?.protocol ?? '');
    return new Markup(isWeb ? `<a href="${toHtml(String(href))}">${toHtml(text)}</a>` : toHtml(text));
  },
};
