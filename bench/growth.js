// The same work on a large database, and on one a tenth of its size.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { timeOrderedId } from '../dist/platform/crypto/random.js';
import { openPostgres } from '../dist/platform/database/postgres.js';
import { prune as pruneTables } from '../dist/platform/database/tables.js';
import { SCOPE, USERS } from './fixtures.js';
import { codeFlow, newBrowser } from './flow.js';
import { inTurns, printTable, scaled } from './load.js';
import { clientIdOf, refreshTokenOf, STRIDE, seed, seedExpired } from './seed.js';
import { basic, installGrantry, query } from './servers.js';
import { clientCredentials, introspection, refresh } from './work.js';

const SIZES = [
  { users: scaled(100_000), clients: scaled(1000) },
  { users: scaled(1_000_000), clients: scaled(10_000) },
];
const EXPIRED = scaled(10_000);

const PAGES = {
  'Console: users': '/admin/users',
  'Console: clients': '/admin/clients',
  'Console: sessions': '/admin/sessions',
  'Console: consents': '/admin/consents',
  'Console: audit log': '/admin/audit',
  'Console: users with a role': '/admin/users?role=admin',
  'Console: search for an address': `/admin/users?search=${USERS[0]}`,
  'Console: search for a rare text': '/admin/users?search=ench1',
  'Console: search for a common text': '/admin/users?search=example',
};

async function grow(size) {
  const installed = await installGrantry();
  const server = await installed.start();
  await codeFlow(server, USERS[0], { scope: SCOPE });
  await seed(installed.url, size);
  const authorizations = Array.from({ length: size.clients }, (_, n) => basic(clientIdOf(n), server.secret));
  return {
    ...server,
    ...size,
    authorizations,
    url: installed.url,
    accessTokens: [],
    visit: newBrowser(server, USERS[0]),
  };
}

function refreshAllOver({ users, clients, authorizations, accessTokens }) {
  let n = 0;
  return {
    ...refresh([], {}),
    next() {
      n = (n + STRIDE) % users;
      return {
        authorization: authorizations[n % clients],
        grant_type: 'refresh_token',
        refresh_token: refreshTokenOf(n),
      };
    },
    isRight: ({ access_token, refresh_token }) => refresh_token && accessTokens.push(access_token),
  };
}

async function showPage({ issuer, visit }, path) {
  const startedAt = performance.now();
  let count = 0;
  for (; performance.now() - startedAt < 500; count++) {
    if (!(await visit(`${issuer}${path}`)).html.includes('<td')) throw new Error(`${path} lists nothing.`);
  }
  return { perSecond: (count * 1000) / (performance.now() - startedAt) };
}

async function prune({ url }, newId) {
  await seedExpired(
    url,
    Array.from({ length: EXPIRED }, () => newId()),
  );
  const database = await openPostgres(url, console);
  const startedAt = performance.now();
  await pruneTables(database, [{ refresh_tokens: { expires: 'expires_at' }, grants: { expires: 'expires_at' } }], 0);
  const perSecond = (EXPIRED * 1000) / (performance.now() - startedAt);
  await database.close();
  const left = 'select from grantry.grants where expires_at < now() order by expires_at desc limit 1';
  if ((await query(left, undefined, url)).length > 0) throw new Error('Pruning left expired grants.');
  return { perSecond };
}

export async function growth() {
  const servers = [];
  for (const size of SIZES) servers.push(await grow(size));
  await query('checkpoint').catch(() => sleep(30_000));

  const rows = [];
  async function compare(Work, workOf, take) {
    const [small, large] = await inTurns(
      servers.map((server) => [server, workOf(server)]),
      take,
    );
    rows.push({
      Work,
      'Per second, small': small.perSecond,
      'Per second, large': large.perSecond,
      Ratio: large.perSecond / small.perSecond,
    });
  }
  await compare('Client credentials', ({ authorizations }) => ({
    ...clientCredentials(authorizations),
    amount: scaled(10_000),
  }));
  await compare('Refresh', refreshAllOver);
  await compare('Introspection', ({ accessTokens }) => introspection(accessTokens));
  for (const [name, path] of Object.entries(PAGES)) await compare(name, () => path, showPage);
  await compare('Pruning, in grants', () => timeOrderedId, prune);
  await compare('Pruning, in grants with the random ids of 0.1.0', () => randomUUID, prune);
  printTable('Growth', rows);
  console.log(`\nPeak resident MB with the large database: ${Math.round((await servers[1].usage()).peakMegabytes)}.`);
}
