// Checks that imports in src/ run one way. Usage: node scripts/check-imports.js [source folder]
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';

// A folder imports only from itself and from the rows above its own.
const ROWS = [
  ['platform'],
  ['guard'],
  ['core'],
  ['oauth'],
  ['admin'],
  ['modules'],
  ['features'],
  ['server'],
  ['index', 'cli', 'testing'],
];
const SOLE_IMPORTER = {
  'oidc-provider': 'oauth/engine/',
  pg: 'platform/database/',
  '@electric-sql/pglite': 'platform/database/',
};

const partOf = (path) => path.split('/')[0].replace(/\.[jt]s$/, '');
const rowOf = (part) => ROWS.findIndex((row) => row.includes(part));
const featureOf = (path) => /^features\/([^/]+)\//.exec(path)?.[1];

/** The features that each feature imports. */
const featureImports = new Map();

function leadsTo(from, to) {
  return from === to || [...(featureImports.get(from) ?? [])].some((next) => leadsTo(next, to));
}

function featureFault(file, target) {
  const [importer, imported] = [featureOf(file), featureOf(target)];
  if (!imported || importer === imported) return undefined;
  if (target !== `features/${imported}/index.js`) return `a feature is imported only through its index.ts`;
  if (!importer) return undefined;
  if (leadsTo(imported, importer)) return `${imported} already depends on ${importer}`;
  featureImports.set(importer, new Set(featureImports.get(importer)).add(imported));
  return undefined;
}

function fault(file, specifier) {
  if (!specifier.startsWith('.')) {
    const owner = Object.entries(SOLE_IMPORTER).find(([name]) => `${specifier}/`.startsWith(`${name}/`))?.[1];
    return owner && !file.startsWith(owner) ? `only ${owner} may` : undefined;
  }
  const target = posix.join(posix.dirname(file), specifier);
  const [from, to] = [partOf(file), partOf(target)];
  const isAbove = rowOf(to) !== -1 && rowOf(to) < rowOf(from);
  return from === to || isAbove ? featureFault(file, target) : `${to} is not above ${from}`;
}

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true })
  .map((name) => name.replaceAll('\\', '/'))
  .filter((name) => name.endsWith('.ts'));

const faults = files.flatMap((file) => {
  if (rowOf(partOf(file)) === -1) return [`${file} is in no row: add ${partOf(file)} to scripts/check-imports.js`];
  const imports = readFileSync(join(root, file), 'utf8').matchAll(/\b(?:from |import ?\(?)['"]([^'"\s]+)['"]/g);
  return [...imports].flatMap(([, specifier]) => {
    const reason = fault(file, specifier);
    return reason ? [`${file} imports ${specifier}, but ${reason}`] : [];
  });
});

console.log(faults.length > 0 ? faults.join('\n') : `Imports run one way in ${files.length} files.`);
process.exitCode = faults.length > 0 ? 1 : 0;
