// Only the files that were found at the start are served, so no part of a request ever becomes a path.

import { type ReadStream, readFileSync } from 'node:fs';
import { basename, dirname, extname, resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import type { Context } from 'koa';
import send from 'send';
import { digest } from '../crypto/digest.js';
import { Refusal } from '../http/refusal.js';
import { SetupError } from '../settings/setup-error.js';
import { suggest } from '../settings/suggest.js';
import { filesIn, type ModuleFiles, VIEWS } from './module-files.js';

export interface Branding {
  name: string;
  accent: string;
  /** The path of an image file. */
  logo?: string;
  /** A folder of templates that replace the modules' own. */
  views?: string;
}

export interface Assets {
  /** The address of `MODULE/FILE`, which changes with the file's content. */
  url(name: string): string;
  /** The stylesheets that every page has. */
  stylesheetUrls: string[];
  logoUrl: string;
  serve(ctx: Context, name: string): Promise<void>;
}

/** A file, or a few lines that are made from the settings. */
type Asset = { version: string } & ({ path: string } | { text: string });

const versionOf = (content: string): string => digest(content).slice(0, 12);
const fromFile = (path: string): Asset => ({ path, version: versionOf(readFileSync(path, 'base64')) });
const fromText = (text: string): Asset => ({ text, version: versionOf(text) });

export function loadAssets(basePath: string, { accent, logo }: Branding, modules: readonly ModuleFiles[]): Assets {
  const assets = new Map<string, Asset>();
  for (const { name, assets: folder } of modules) {
    for (const [file, path] of filesIn(folder, `the assets of the module ${name}`))
      assets.set(`${name}/${file}`, fromFile(path));
  }
  const logoName = `core/logo${extname(logo ?? 'logo.svg').toLowerCase()}`;
  assets.set(logoName, logo ? ownLogo(logo) : defaultLogo(accent));
  assets.set(
    'core/accent.css',
    fromText(`:root { --accent: ${accent}; --on-accent: ${isLight(accent) ? '#000' : '#fff'}; }\n`),
  );

  function url(name: string): string {
    const asset = assets.get(name);
    if (!asset) throw new TypeError(`There is no asset ${name}.${suggest(name, assets.keys())}`);
    // Without the origin, so that a page still has its style where it was reached by another host name.
    return `${basePath}/${name.split('/').map(encodeURIComponent).join('/')}?v=${asset.version}`;
  }

  async function serve(ctx: Context, name: string): Promise<void> {
    const asset = assets.get(name);
    if (!asset) throw new Refusal(404, 'not_found', 'There is no such asset.');
    const headers = {
      'Cache-Control': ctx.query.v === asset.version ? 'public, max-age=31536000, immutable' : 'no-cache',
      // The tag is a hash of the content, so that all instances agree on it.
      ETag: `"${asset.version}"`,
      'X-Content-Type-Options': 'nosniff',
      // An SVG that is opened by itself is a document, and could run a script on our origin.
      'Content-Security-Policy': "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    };
    if ('path' in asset) return sendFile(ctx, asset.path, headers);
    ctx.set(headers);
    ctx.type = extname(name);
    ctx.body = asset.text;
    if (ctx.fresh) ctx.status = 304;
  }

  return { url, serve, stylesheetUrls: ['core/style.css', 'core/accent.css'].map(url), logoUrl: url(logoName) };
}

function ownLogo(path: string): Asset {
  try {
    return fromFile(path);
  } catch {
    throw new SetupError(`Cannot read branding.logo at ${path}. Give a path relative to the working directory.`);
  }
}

function defaultLogo(accent: string): Asset {
  return fromText(readFileSync(new URL('core/logo.svg', VIEWS), 'utf8').replace('currentColor', accent));
}

/** Whether black has more contrast on the colour than white, by WCAG's relative luminance. */
function isLight(colour: string): boolean {
  const luminance = [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
    const channel = Number.parseInt(colour.slice(1 + index * 2, 3 + index * 2), 16) / 255;
    return sum + weight * (channel <= 0.04045 ? channel / 12.92 : ((channel + 0.055) / 1.055) ** 2.4);
  }, 0);
  return luminance > 0.179;
}

/**
 * Answers with a file: its type, length, validators and ranges are `send`'s. That writes to a stand-in for the
 * response, so that middleware before this can still set a header or a cookie on the way out.
 */
async function sendFile(ctx: Context, path: string, given: Record<string, string>): Promise<void> {
  const headers = new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]));
  const response = Object.assign(new PassThrough(), {
    statusCode: 200,
    finished: false,
    getHeader: (name: string) => headers.get(name.toLowerCase()),
    setHeader: (name: string, value: unknown) => headers.set(name.toLowerCase(), String(value)),
    removeHeader: (name: string) => headers.delete(name.toLowerCase()),
  });
  const options = { root: resolve(dirname(path)), index: false, dotfiles: 'allow' } as const;
  const file = await new Promise<ReadStream | undefined>((done, fail) => {
    response.on('finish', () => done(undefined));
    send(ctx.req, encodeURIComponent(basename(path)), options)
      .on('stream', done)
      .on('error', (error) => fail(toFailure(error)))
      .pipe(response);
  });
  if (file) {
    file.on('error', (error) => response.destroy(error));
    response.on('close', () => file.destroy());
    ctx.body = response;
  }
  ctx.status = response.statusCode;
  ctx.set(Object.fromEntries(headers));
}

function toFailure(error: Error & { status?: number; headers?: Record<string, string> }): Error {
  const { status, headers } = error;
  if (status === 416) return new Refusal(416, 'invalid_request', 'The range is outside the file.', { headers });
  return status === 412 ? new Refusal(412, 'invalid_request', 'The file does not meet the precondition.') : error;
}
