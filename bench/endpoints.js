// Grantry beside the baseline and, where they can do the work, the fastest peer and a server that only signs.
import { writeFileSync } from 'node:fs';
import { chartOf } from './chart.js';
import { API, OPAQUE_API, SCOPE, USERS } from './fixtures.js';
import { codeFlow, returningFlows } from './flow.js';
import { inTurns, median, printTable, ROUNDS, scaled, send } from './load.js';
import { installGrantry, startOther } from './servers.js';
import { clientCredentials, introspection, refresh } from './work.js';

async function refreshTokensOf(server, params) {
  const tokens = [];
  for (const user of [...USERS, ...USERS]) tokens.push((await codeFlow(server, user, params)).refresh_token);
  return tokens;
}

async function accessTokensOf(server, count, signer = server) {
  const queue = await refreshTokensOf(server, {
    scope: SCOPE,
    resource: server.name === 'baseline' ? OPAQUE_API : API,
  });
  const tokens = [];
  const work = refresh(queue, { withIdToken: false });
  await send(signer, {
    ...work,
    amount: count,
    isRight: (answer) => work.isRight(answer) && tokens.push(answer.access_token),
  });
  return tokens;
}

async function introspectionOfNewTokens(server, signer) {
  const amount = scaled(1600);
  return { ...introspection(await accessTokensOf(server, amount * (ROUNDS + 1), signer)), amount };
}

const WORK = {
  'Client credentials': async () => clientCredentials(),
  Refresh: async (server) => refresh(await refreshTokensOf(server, { scope: SCOPE }), { withIdToken: false }),
  'Refresh with an ID token': async (server) =>
    refresh(await refreshTokensOf(server, { scope: `openid ${SCOPE}` }), { withIdToken: true }),
  'Introspection, new tokens': introspectionOfNewTokens,
  "Introspection, another instance's": async (server) => {
    const another = await server.startAnother?.();
    return introspectionOfNewTokens(server, another).finally(another?.stop);
  },
  'Introspection, 500 tokens': async (server) => introspection(await accessTokensOf(server, scaled(500))),
  "A returning user's code flow": returningFlows,
};

/** Each user's first, so with login and consent. The median leaves out what runs in the background now and then. */
async function statementsOfFirstFlow(server) {
  const counts = [];
  for (const user of USERS) {
    const before = await server.usage();
    await codeFlow(server, user, { scope: `openid ${SCOPE}` });
    counts.push((await server.usage()).statements - before.statements);
  }
  return median(counts);
}

export async function endpoints() {
  const servers = [await (await installGrantry()).start(), await startOther('baseline')];
  const [peer, bare] = [await startOther('peer'), await startOther('bare')];
  const othersFor = { 'Client credentials': [peer, bare], Refresh: [peer] };
  const flows = [];
  for (const server of servers) flows.push(await statementsOfFirstFlow(server));

  const results = [];
  for (const [name, prepare] of Object.entries(WORK)) {
    const pairs = [];
    for (const server of [...servers, ...(othersFor[name] ?? [])]) pairs.push([server, await prepare(server)]);
    results.push([name, ...(await inTurns(pairs))]);
  }

  const both = (a, b, digits) =>
    [a, b].map((each) => each.toLocaleString('en', { maximumFractionDigits: digits })).join(' / ');
  printTable(
    'Grantry / baseline',
    results.map(([Work, ours, theirs, ...others]) => ({
      Work,
      'Per second of server CPU': both(ours.perCpuSecond, theirs.perCpuSecond, 0),
      Ratio: ours.perCpuSecond / theirs.perCpuSecond,
      'Ratio of the peer, and the limit': others
        .map((each) => (each.perCpuSecond / theirs.perCpuSecond).toFixed(2))
        .join(', '),
      'Per second': both(ours.perSecond, theirs.perSecond, 0),
      'p99 ms': both(ours.p99, theirs.p99, 0),
      'SQL statements': both(ours.statements, theirs.statements, 1),
    })),
  );
  const peaks = await Promise.all(servers.map(async (server) => (await server.usage()).peakMegabytes));
  console.log(`\nStatements of a first code flow: ${both(...flows, 0)}. Peak resident MB: ${both(...peaks, 0)}.`);
  if (process.env.CHART) writeFileSync(process.env.CHART, chartOf(results));
}
