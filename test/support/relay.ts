import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterwards } from './lifetime.js';

/** A way to a test's own database that can fall silent, as a host does that has lost power. */
export async function relayTo(databaseUrl) {
  const { hostname, port } = new URL(databaseUrl);
  const sockets = new Set();
  let isSilent = false;
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect(Number(port || 5432), hostname);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => isSilent || to.write(bytes));
      from.on('end', () => isSilent || to.end());
      from.on('error', () => isSilent || to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  afterwards(() => {
    server.close();
    cut();
  });
  return {
    url: Object.assign(new URL(databaseUrl), { host: `127.0.0.1:${server.address().port}` }).href,
    fallSilent() {
      isSilent = true;
    },
    comeBack() {
      isSilent = false;
      cut();
    },
  };
}
