import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/command.js';

const below = (folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name));
const pages = [...readdirSync(ROOT), ...below('docs'), ...below('examples')].filter((name) => name.endsWith('.md'));
const proseOf = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^```.*?^```/gms, '');

/** As GitHub makes them, which numbers a heading that comes again. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((each) => each === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

function linksOf(page) {
  const text = proseOf(page).replace(/`[^`\n]*`/g, '');
  return [...text.matchAll(/(?:\]\(|(?:src|href)=")([^)"\s]+)/g)]
    .map(([, link]) => link)
    .filter((link) => !/^\w+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split('#');
      return { page, link, anchor, target: path ? join(dirname(page), path) : page };
    });
}

const links = pages.flatMap(linksOf);

test('every relative link leads to a file, and every anchor to a heading', () => {
  const broken = links.filter(
    ({ target, anchor }) => !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
  );
  expect(broken.map(({ page, link }) => `${page}: ${link}`)).toEqual([]);
});

test('every page that the code or a settings file names exists', () => {
  const files = ['docker-compose.yml', ...['src', 'views', 'config', 'bench', 'scripts'].flatMap(below)];
  const named = files
    .filter((name) => /\.(ts|js|ejs|json|ya?ml)$/.test(name))
    .flatMap((name) => readFileSync(join(ROOT, name), 'utf8').match(/docs\/[\w/-]+\.md/g) ?? []);
  expect(named.filter((page) => !pages.includes(page))).toEqual([]);
});

test('the README links to every page of the manual', () => {
  const manual = below('docs').filter((name) => name.endsWith('.md'));
  expect(linksOf('README.md').map(({ target }) => target)).toEqual(expect.arrayContaining(manual));
});
