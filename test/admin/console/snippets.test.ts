// The snippets are run as they are shown, for a client whose text would break out of careless quoting.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { decode, openConsole, secretOn } from '../../support/console.js';
import { CALLBACK, OWNER } from '../../support/fixtures.js';
import { VERIFIER } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const AWKWARD = `'"$(echo)\`echo\`\\:%+&;`;
const server = await serve();
const { run } = await openConsole(server);

async function create(kind, changes = {}) {
  const client_id = `${kind}${changes.token_endpoint_auth_method ?? ''}${AWKWARD}`;
  const page = await run('clients create', { kind }, { client_id, ...changes });
  const [environment, curl, code] = [...page.html.matchAll(/<pre id[^>]*>([^<]*)/g)].map(([, text]) => decode(text));
  const shell = async (script, env) => {
    const options = { env: { PATH: process.env.PATH, ...env } };
    return JSON.parse((await promisify(execFile)('sh', ['-c', `${environment}\n${script}`], options)).stdout);
  };
  const node = (more) => shell('node --input-type=module -e "$SOURCE"', { SOURCE: `${code}\n${more}` });
  return { client_id, page, code, shell, node, curl: (env) => shell(curl, env) };
}

test.each(['client_secret_basic', 'client_secret_post'])('those of a service with %s get a token', async (method) => {
  const { client_id, shell, curl, node } = await create('service', {
    scope: 'invoices:read',
    token_endpoint_auth_method: method,
  });
  expect(await shell('node -p "JSON.stringify(process.env.CLIENT_ID)"')).toBe(client_id);
  expect(await curl()).toMatchObject({ scope: 'invoices:read' });
  expect(await node('console.log(JSON.stringify(tokens))')).toMatchObject({ scope: 'invoices:read' });
});

test.each(['web', 'public'])('those of a %s app complete the code flow', async (kind) => {
  const redirect_uris = `${CALLBACK}/'$(echo)`;
  const { client_id, curl, node } = await create(kind, { redirect_uris });
  const { url, verifier } = await node('console.log(JSON.stringify(await start()))');
  const { location } = await createAgent().complete(url, OWNER);
  const finish = `console.log(JSON.stringify((await finish(...${JSON.stringify([location, verifier])})).claims()))`;
  expect(await node(finish)).toMatchObject({ sub: OWNER.id, aud: client_id });

  const CODE = await server.code({ client_id, redirect_uris: [redirect_uris] }, { scope: 'openid' });
  expect(await curl({ CODE, CODE_VERIFIER: VERIFIER })).toHaveProperty('id_token');
});

test('those of a device get a code to show', async () => {
  expect(await (await create('device')).curl()).toHaveProperty('user_code');
});

test('those of an API check a token', async () => {
  const { client_id, page, curl, code } = await create('api');
  const id = 'https://checked.example';
  await server.perform('resources create', { id, scopes: { 'checked:read': 'Read' }, introspectors: [client_id] });
  const caller = await server.perform('clients create', { grant_types: ['client_credentials'], scope: 'checked:read' });
  const TOKEN = (await server.clientCredentials(caller, { resource: id })).body.access_token;
  expect(await curl({ TOKEN })).toMatchObject({ active: true });

  const options = new Function('process', `${/const api = .*?\n};/s.exec(code)}; return api`);
  expect(options({ env: { AUDIENCE: id, CLIENT_SECRET: secretOn(page) } })).toEqual({
    issuer: server.issuer,
    audience: id,
    client: { id: client_id, secret: secretOn(page) },
  });
});
