// How soon a server is ready, and what more workers bring.
import { availableParallelism } from 'node:os';
import { inTurns, printTable, send } from './load.js';
import { installGrantry } from './servers.js';
import { clientCredentials } from './work.js';

export async function processes() {
  const installed = await installGrantry();
  const [{ readyMs }] = await inTurns([[]], async () => {
    const server = await installed.start();
    await server.stop();
    return { readyMs: server.readyMs };
  });
  console.log(`\nFrom the start of the process to 200 at /readyz: ${Math.round(readyMs)} ms.`);

  const counts = [1, Math.max(2, availableParallelism() - 1)];
  const pairs = [];
  for (const count of counts) pairs.push([await installed.start('--workers', String(count)), clientCredentials()]);
  const results = await inTurns(pairs, send);
  printTable(
    'Client credentials, with the load on the same cores',
    results.map(({ perSecond, p99 }, index) => ({ Workers: counts[index], 'Per second': perSecond, 'p99 ms': p99 })),
  );
}
