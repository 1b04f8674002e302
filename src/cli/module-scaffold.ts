// The code that `create` writes. It imports nothing and ends in .mjs, so it runs in any folder, with or without a
// package.json, however Grantry was installed.

import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { isPlainPath, MODULE_NAME } from '../modules/checks.js';
import { errorCode, SetupError } from '../platform/settings/setup-error.js';
import { show } from '../platform/terminal/output.js';
import { RESERVED_NAMES } from '../server/features.js';
import type { CommonOptions } from './commands.js';

export function createModule(name: string, options: CommonOptions): Promise<void> {
  checkName(name);
  const table = `grantry.module_${name.replaceAll('-', '_')}_notes`;
  const messages = {
    title: 'Notes',
    signedInAs: 'Signed in as {user}',
    count: { one: 'You have one note.', other: 'You have {count} notes.' },
    text: 'New note',
    add: 'Add',
    signIn: 'Sign in to keep notes',
  };
  return writeModule(name, options, {
    [`modules/${name}/index.mjs`]: moduleCode(name, table),
    [`modules/${name}/views/page.ejs`]: pageCode(name),
    [`modules/${name}/messages/en.json`]: `${JSON.stringify(messages, null, 2)}\n`,
    [`modules/${name}/assets/style.css`]: '.notes {\n  padding-left: 1.25rem;\n}\n',
    [`modules/${name}/migrations/0001_notes.sql`]: `create table ${table} (
  id bigint generated always as identity primary key,
  user_id text not null,
  text text not null
);
`,
  });
}

export function createMiddleware(
  name: string,
  options: CommonOptions & { path?: string; priority: string },
): Promise<void> {
  const { path, priority } = options;
  checkName(name);
  if (!/^-?\d{1,9}$/.test(priority)) throw new SetupError('--priority must be a whole number, such as 10 or -5.');
  if (path !== undefined && !isPlainPath(path)) {
    throw new SetupError('--path must be a plain path such as /account, which covers all below it.');
  }
  return writeModule(name, options, {
    [`modules/${name}.mjs`]: `/** @type {import('grantry').Module} */
export default {
  name: '${name}',
  middleware: ({ log }) => [
    {
      name: '${name}',
      priority: ${Number(priority)},${path === undefined ? '' : `\n      path: ${JSON.stringify(path)},`}
      async handler(ctx, next) {
        // To refuse a request: ctx.throw(403, 'The reason.');
        await next();
        log.info({ path: ctx.path, status: ctx.status }, '${name} saw a request');
      },
    },
  ],
};
`,
  });
}

const moduleCode = (name: string, table: string): string => `/** @type {import('grantry').Module} */
export default {
  name: '${name}',
  views: new URL('views', import.meta.url),
  assets: new URL('assets', import.meta.url),
  messages: new URL('messages', import.meta.url),
  migrations: new URL('migrations', import.meta.url),

  settings: (z) => ({ greeting: z.string().default('Hello from ${name}') }),

  routes({ settings, database, session, signedInUser, csrfToken, readForm, render, translator, url }) {
    async function showNotes(ctx) {
      const user = await signedInUser(ctx);
      const notes = await database.query('select text from ${table} where user_id = $1 order by id', [user?.id]);
      const title = translator(ctx)('${name}.title');
      render(ctx, '${name}/page', { title, greeting: settings.greeting, user, notes, csrf: csrfToken(ctx) });
    }

    async function addNote(ctx) {
      const form = await readForm(ctx);
      const user = await signedInUser(ctx);
      const text = form.get('text')?.trim();
      if (user && text) await database.query('insert into ${table} (user_id, text) values ($1, $2)', [user.id, text]);
      ctx.status = 303;
      ctx.redirect(url('${name}.page'));
    }

    return [
      { name: '${name}.page', methods: ['GET'], path: '/${name}', audience: 'person', chain: [session, showNotes] },
      { name: '${name}.add', methods: ['POST'], path: '/${name}', audience: 'person', chain: [session, addNote] },
    ];
  },
};
`;

const pageCode = (name: string): string => `<% page.stylesheet('${name}/style.css') -%>
<h1><%= page.greeting %></h1>
<% if (page.user) { %>
<p class="lead"><%- page.html('${name}.signedInAs', { user: page.strong(page.user.email ?? page.user.username) }) %></p>
<p><%= page.t('${name}.count', { count: page.notes.length }) %></p>
<ul class="notes">
  <% for (const note of page.notes) { %><li><%= note.text %></li><% } %>
</ul>
<form method="post" action="<%= page.url('${name}.add') %>">
  <input type="hidden" name="csrf" value="<%= page.csrf %>">
  <%- page.partial('core/partials/field', { name: 'text', label: page.t('${name}.text'), type: 'text', autocomplete: 'off' }) %>
  <div class="actions"><button class="primary"><%= page.t('${name}.add') %></button></div>
</form>
<% } else { %>
<div class="actions"><a class="button primary" href="<%= page.url('sign-in.login') %>"><%= page.t('${name}.signIn') %></a></div>
<% } %>
`;

function checkName(name: string): void {
  if (!MODULE_NAME.test(name) || name.length > 40) {
    throw new SetupError('A name has up to 40 lower-case letters, digits and "-", such as audit-export.');
  }
  if (RESERVED_NAMES.includes(name)) throw new SetupError(`A built-in module is named ${name}. Choose another name.`);
  const existing = [`modules/${name}`, `modules/${name}.mjs`].find((path) => existsSync(path));
  if (existing) throw new SetupError(`${existing} exists, so nothing was written. Choose another name.`);
}

function writeModule(name: string, options: CommonOptions, files: Record<string, string>): Promise<void> {
  for (const [path, content] of Object.entries(files)) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content, { flag: 'wx' });
    } catch (error) {
      throw new SetupError(`Cannot write ${path} (${errorCode(error)}). Run this in a folder that you may write to.`);
    }
  }
  const paths = Object.keys(files);
  const text = `Wrote:\n  ${paths.join('\n  ')}\n\nSwitch it on with: grantry modules register ${name}`;
  return show(options, { name, module: `./${paths[0]}`, files: paths }, () => text);
}
