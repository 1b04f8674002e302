import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterwards } from '../../support/lifetime.js';

const isCancelRequest = (bytes) => bytes.length === 16 && bytes.readInt32BE(4) === 80877102;

/** A TCP relay to a port, which can lose answers and cut connections. Without a target it hangs up. */
export async function startWire(target, host = '127.0.0.1') {
  const sockets = new Set();
  let loss;
  let losesCancels = false;

  const server = createServer({ noDelay: true }, (near) => {
    if (!target) return near.destroy();
    const far = connect({ port: Number(target), host, noDelay: true });
    // Once set it stays, because a stream with a hole in it is nothing that TCP would deliver.
    let onLost;
    near.on('data', (bytes) => {
      if (losesCancels && isCancelRequest(bytes)) return near.end();
      if (loss?.pattern.test(bytes.toString('latin1'))) onLost = loss.onLost;
      far.write(bytes);
    });
    far.on('data', (bytes) => (onLost ? onLost() : near.write(bytes)));
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(socket);
      socket.on('error', () => other.destroy());
      socket.on('close', () => {
        sockets.delete(socket);
        other.end();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  /** Also ends the losing of answers. */
  function cut() {
    loss = undefined;
    for (const socket of sockets) socket.destroy();
  }
  afterwards(() => {
    server.close();
    cut();
  });

  return {
    port: server.address().port,
    cut,
    leadTo(port) {
      target = port;
    },
    /** As a proxy does that knows nothing of PostgreSQL's CancelRequest. Returns the function that ends it. */
    loseCancelRequests() {
      losesCancels = true;
      return () => {
        losesCancels = false;
      };
    },
    /** Requests that match still arrive, but their answers do not. Returns a function that counts the losses. */
    loseAnswers(pattern = /^/) {
      let lost = 0;
      loss = { pattern, onLost: () => lost++ };
      return () => lost;
    },
  };
}
