// Users, clients and API keys, made and ended through the admin API.
import { randomUUID } from 'node:crypto';
import { apiAs, OPS, WRITE } from '../../support/admin-api.js';
import { MEMBER, WORKER } from '../../support/fixtures.js';
import { idOf } from '../history.js';
import { introspect } from './tokens.js';

// An instance trusts what it knows of a client for a second and a half.
const CLIENT_LAG = 2000;

/** Each call gets a token of its own, so that none expires. */
export const adminOf = (server) => async (route, body) => {
  const granted = await server.clientCredentials(OPS, { scope: WRITE });
  if (granted.status === 200) return apiAs(server, granted.body.access_token)(route, body);
  return granted;
};

export async function createUser(actor) {
  const { record, admin } = actor;
  const email = `${randomUUID()}@example.com`;
  if (!(await record('create user', { creates: email }, () => admin('POST /users', { email }))).ok) return undefined;
  actor.keep(() => record('find user', { about: email }, () => admin(`GET /users/${email}`)));
  return email;
}

export async function manageUser(actor) {
  const email = await createUser(actor);
  if (email && actor.random.chance(0.4))
    await actor.record('delete user', { revokes: email }, () => actor.admin(`DELETE /users/${email}`));
}

export async function manageApiKey(actor) {
  const { record, admin, random } = actor;
  const about = randomUUID();
  const description = { user: MEMBER.id, name: about, scopes: ['invoices:read'] };
  const { ok, body } = await record('create API key', { creates: about }, () => admin('POST /api-keys', description));
  if (!ok) return;
  const use = () => introspect(actor, body.key, { about }, 'use API key');
  actor.keep(use);
  if (random.chance(0.4))
    await record('revoke API key', { revokes: about }, () => admin(`DELETE /api-keys/${body.id}`));
  await use();
}

/** What lives and dies here is each secret of the client. */
export async function manageClient(actor) {
  const { server, record, admin, random } = actor;
  const client_id = randomUUID();
  const path = `/clients/${client_id}`;
  let current;

  async function change(op, route, input) {
    const read = ({ body }) => body.client_secret && { creates: idOf(body.client_secret) };
    const { ok, body } = await record(op, { revokes: current, lag: CLIENT_LAG }, () => admin(route, input), read);
    if (!ok || !body.client_secret) return false;
    const client = { client_id, client_secret: body.client_secret };
    const about = idOf(client.client_secret);
    actor.keep(() =>
      record('use client', { about }, () => server.clientCredentials(client, { scope: 'invoices:read' })),
    );
    current = about;
    return true;
  }

  const { grant_types, scope } = WORKER;
  if (!(await change('create client', 'POST /clients', { client_id, grant_types, scope }))) return;
  if (random.chance(0.4) && !(await change('replace secret', `POST ${path}/secrets`, { overlap: '0s' }))) return;
  if (random.chance(0.4)) await change('delete client', `DELETE ${path}`);
}
