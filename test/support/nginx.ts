import { join } from 'node:path';
import { generate } from 'selfsigned';
import { inject } from 'vitest';
import { startDaemon } from './daemon.js';
import { scratchFolder } from './lifetime.js';
import { protocolOf } from './protocol.js';
import { freePort, serve } from './server.js';

/** `site` goes into the `http` block, and listens on `port`. */
export function startNginx(port, site, { files, ...options } = {}) {
  const folder = scratchFolder({
    ...files,
    'nginx.conf': `
      daemon off;
      master_process off;
      pid nginx.pid;
      error_log stderr;
      events {}
      http {
        access_log off;
        ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`).join(' ')}
        ${site}
      }`,
  });
  return startDaemon(inject('nginx'), ['-p', folder, '-c', join(folder, 'nginx.conf')], port, options);
}

export const localhostCertificate = () =>
  generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 2, value: 'localhost' }] }],
  });

/** The server behind an nginx that ends TLS and strips `/auth`. `direct` makes requests that go round nginx. */
export async function serveBehindNginx(overrides) {
  const port = await freePort();
  const server = await serve({ issuer: `https://localhost:${port}/auth`, trustedProxies: 1, ...overrides });
  const backend = `http://127.0.0.1:${server.port}`;
  const { cert, private: key } = await localhostCertificate();
  const site = `
    server {
      listen 127.0.0.1:${port} ssl;
      ssl_certificate cert.pem;
      ssl_certificate_key key.pem;
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      location /auth/ { proxy_pass ${backend}/; }
      location = /.well-known/oauth-authorization-server/auth { proxy_pass ${backend}; }
    }`;
  await startNginx(port, site, { files: { 'cert.pem': cert, 'key.pem': key } });
  return { ...server, certificate: cert, direct: protocolOf(backend) };
}
