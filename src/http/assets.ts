import { readFileSync } from 'node:fs';
import { extname } from 'node:path';
import type { Settings } from '../config/schema.js';
import { SetupError } from '../config/setup-error.js';
import { digest } from '../crypto/digest.js';
import type { Route } from './routes.js';
import { PATHS, type Site } from './site.js';

export const VIEWS = new URL('../../views/', import.meta.url);

export interface Assets {
  stylesheetUrl: string;
  logoUrl: string;
  routes: Route[];
}

export function loadAssets(site: Site, { accent, logo }: Settings['branding']): Assets {
  const colours = `:root { --accent: ${accent}; --on-accent: ${isLight(accent) ? '#000' : '#fff'}; }\n`;
  const stylesheet = asset(site, 'style.css', Buffer.from(readFileSync(new URL('style.css', VIEWS), 'utf8') + colours));
  const image = asset(
    site,
    `logo${extname(logo ?? 'logo.svg').toLowerCase()}`,
    logo ? readLogo(logo) : defaultLogo(accent),
  );
  return { stylesheetUrl: stylesheet.url, logoUrl: image.url, routes: [stylesheet.route, image.route] };
}

function asset(site: Site, name: string, content: Buffer): { url: string; route: Route } {
  const path = `${PATHS.assets}/${name}`;
  const version = digest(content.toString('base64')).slice(0, 12);
  const route: Route = {
    methods: ['GET'],
    path,
    audience: 'program',
    chain: [
      (ctx) => {
        ctx.set({
          'Cache-Control': ctx.query.v === version ? 'public, max-age=31536000, immutable' : 'no-cache',
          'X-Content-Type-Options': 'nosniff',
          // An SVG that is opened by itself is a document, and could run a script on our origin.
          'Content-Security-Policy': "default-src 'none'; style-src 'unsafe-inline'; sandbox",
        });
        ctx.type = extname(name);
        ctx.body = content;
      },
    ],
  };
  // Without the origin, so that a page still has its style where it was reached by another host name.
  return { url: `${site.path}${path}?v=${version}`, route };
}

function readLogo(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch {
    throw new SetupError(`Cannot read branding.logo at ${path}. Give a path relative to the working directory.`);
  }
}

function defaultLogo(accent: string): Buffer {
  return Buffer.from(readFileSync(new URL('logo.svg', VIEWS), 'utf8').replace('currentColor', accent));
}

/** Whether black has more contrast on the colour than white, by WCAG's relative luminance. */
function isLight(colour: string): boolean {
  const luminance = [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
    const channel = Number.parseInt(colour.slice(1 + index * 2, 3 + index * 2), 16) / 255;
    return sum + weight * (channel <= 0.04045 ? channel / 12.92 : ((channel + 0.055) / 1.055) ** 2.4);
  }, 0);
  return luminance > 0.179;
}
