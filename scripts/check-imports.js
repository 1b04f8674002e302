// Checks that imports in src/ run one way. Usage: node scripts/check-imports.js [source folder]
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';

// A folder imports only from itself and from the rows above its own.
const ROWS = [
  ['caller', 'config', 'crypto', 'log'],
  ['guard'],
  ['db'],
  ['audit'],
  ['http'],
  ['users', 'clients'],
  ['tokens', 'api-keys', 'transfer'],
  ['mail'],
  ['provider'],
  ['authorize'],
  ['operations'],
  ['modules'],
  ['server'],
  ['index', 'cli', 'testing'],
];
const SOLE_IMPORTER = { 'oidc-provider': 'provider', pg: 'db', '@electric-sql/pglite': 'db' };

const partOf = (path) => path.split('/')[0].replace(/\.[jt]s$/, '');
const rowOf = (part) => ROWS.findIndex((row) => row.includes(part));

function fault(file, specifier) {
  const part = partOf(file);
  if (specifier.startsWith('.')) {
    const target = partOf(posix.join(posix.dirname(file), specifier));
    const isAbove = rowOf(target) !== -1 && rowOf(target) < rowOf(part);
    return target === part || isAbove ? undefined : `${target} is not above ${part}`;
  }
  const owner = Object.entries(SOLE_IMPORTER).find(([name]) => `${specifier}/`.startsWith(`${name}/`))?.[1];
  return owner && owner !== part ? `only ${owner}/ may` : undefined;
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
