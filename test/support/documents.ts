import { once } from 'node:events';
import { createServer } from 'node:https';
import { generate } from 'selfsigned';
import { afterwards, scratchFolder } from './lifetime.js';

/** A loopback https site for clients' metadata documents. A process that is started with `env` trusts it. */
export async function documentSite() {
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  const pems = await generate([{ name: 'commonName', value: 'documents' }], { algorithm: 'sha256', extensions });
  const [handlers, requests] = [new Map(), []];
  const server = createServer({ key: pems.private, cert: pems.cert }, (request, response) => {
    requests.push(request.url);
    (handlers.get(request.url) ?? (() => response.writeHead(404).end()))(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterwards(() => server.close().closeAllConnections());
  const origin = `https://127.0.0.1:${server.address().port}`;

  /** Serves a document, or what a function answers, at a new address, which it returns. */
  function publish(content) {
    const path = `/client-${handlers.size}.json`;
    const send = (response) =>
      response
        .writeHead(200, { 'content-type': 'application/json' })
        .end(JSON.stringify({ client_id: origin + path, ...content }));
    handlers.set(path, typeof content === 'function' ? content : send);
    return origin + path;
  }
  const env = { NODE_EXTRA_CA_CERTS: `${scratchFolder({ 'ca.pem': pems.cert })}/ca.pem` };
  return { origin, env, publish, fetchesOf: (id) => requests.filter((path) => origin + path === id).length };
}
