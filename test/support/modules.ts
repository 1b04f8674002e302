import { join } from 'node:path';
import { scratchFolder } from './lifetime.js';

/** A module named shelf. Each top folder among `files` becomes the part of that name. */
export function moduleWith(parts = {}, files = {}) {
  const root = scratchFolder(files);
  const folders = Object.keys(files).map((file) => file.split('/')[0]);
  return { name: 'shelf', ...Object.fromEntries(folders.map((folder) => [folder, join(root, folder)])), ...parts };
}

export const get = (name, path, ...chain) => ({ name, methods: ['GET'], path, audience: 'person', chain });

export const answer = (body) =>
  function respond(ctx) {
    ctx.body = body;
  };

/** A module that shows each of its views at `/shelf/VIEW`, with the query as its data. */
export function showing(files, parts = {}) {
  const routes = ({ render }) => [
    get('shelf.view', '/shelf/:view', (ctx) => render(ctx, `shelf/${ctx.params.view}`, { ...ctx.query })),
  ];
  return moduleWith({ routes, ...parts }, files);
}

/** A module that only keeps its context, as `context`. */
export function spy(parts = {}, files = {}) {
  const found = {};
  const keep = (context) => {
    found.context = context;
    return {};
  };
  return Object.assign(found, { module: moduleWith({ listeners: keep, ...parts }, files) });
}
