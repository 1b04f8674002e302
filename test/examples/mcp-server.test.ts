import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { oneSecond } from '../support/api.js';
import { grantry, issuerOf, ROOT, run, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { documentSite } from '../support/documents.js';
import { afterwards, scratchFolder } from '../support/lifetime.js';
import { providerOf } from '../support/mcp.js';
import { protocolOf } from '../support/protocol.js';
import { freePort } from '../support/server.js';

const EXAMPLE = `${ROOT}examples/mcp-server`;
const USER = { email: 'demo@example.com', password: 'a password for tests' };
const METADATA = {
  client_name: 'Note taker',
  redirect_uris: ['http://localhost:8976/callback'],
  grant_types: ['authorization_code', 'refresh_token'],
  response_types: ['code'],
};

const [site, port] = [await documentSite(), await freePort()];
const secrets = { CLIENT_SECRET: 'notes-secret-for-tests', DEMO_PASSWORD: USER.password };
const ISSUER = await issuerOf(
  grantry(['serve', '--config', `${EXAMPLE}/grantry.yaml`], {
    cwd: scratchFolder({ 'config/local.yaml': 'registration: { privateNetworks: [127.0.0.1] }' }),
    env: { ...variablesOf(await emptyDatabase()), ...secrets, ...site.env, MCP_PORT: port },
  }),
);
const mcp = run(process.execPath, [`${EXAMPLE}/server.js`], { env: { ...secrets, ISSUER, PORT: port } });
const [, address] = await mcp.waitFor(/Listening on (\S+)\n/);

const PUBLIC = { ...METADATA, token_endpoint_auth_method: 'none' };

test.each([
  ['registers as a public client', PUBLIC],
  ['registers and gets a secret', METADATA],
  ['has a metadata document', PUBLIC, site.publish(PUBLIC)],
])('the MCP SDK goes from a 401 to a tool call when it %s', async (text, metadata, document) => {
  const authProvider = providerOf(metadata, document);
  const { saved } = authProvider;
  const transport = () => new StreamableHTTPClientTransport(new URL(address), { authProvider });
  const newClient = () => new Client({ name: 'note-taker', version: '1.0.0' });
  const first = transport();
  await expect(newClient().connect(first)).rejects.toThrow(UnauthorizedError);
  await first.finishAuth((await createAgent().complete(saved.url, USER)).answer.code);

  const client = newClient();
  afterwards(() => client.close());
  await client.connect(transport());
  await client.callTool({ name: 'add_note', arguments: { text } });
  const list = () => client.callTool({ name: 'list_notes' });
  expect((await list()).content).toContainEqual({ type: 'text', text });
  const client_id = document ?? expect.stringMatching(/^[\w-]+$/);
  expect(decodeJwt(saved.tokens.access_token)).toMatchObject({ aud: address, scope: 'notes', client_id });

  // A 401 makes it refresh.
  saved.tokens.access_token = 'spoiled';
  expect((await list()).content).toContainEqual({ type: 'text', text });
  await protocolOf(ISSUER).revoke(saved.client, saved.tokens.refresh_token);
  await oneSecond();
  await expect(list()).rejects.toMatchObject({ errorCode: 'invalid_grant' });
});
