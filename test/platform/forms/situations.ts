// Every page with a form, and how a browser gets there. Each call makes a new user and new records.

import { randomUUID } from 'node:crypto';
import { portalApp } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { createAuthenticator } from '../../support/authenticator.js';
import { cibaOf } from '../../support/ciba.js';
import { fill, screenUrl } from '../../support/console.js';
import {
  addPasskey,
  addTotp,
  afterPassword,
  enrolled,
  loginOptions,
  newUser,
  optionsOn,
  seedOn,
  totpCode,
} from '../../support/factors.js';
import { API, CALLBACK, SHOP, TV } from '../../support/fixtures.js';
import { press } from '../../support/forms.js';
import { askForLink, NEW_PASSWORD, untilSent } from '../../support/mail.js';
import { LEDGER } from '../../support/organization-credentials.js';
import { newOrganization } from '../../support/organizations.js';
import { travellerTo } from '../../support/upstream.js';

const unique = () => randomUUID().slice(0, 8);
const BCRYPT = `$2y$04$${'a'.repeat(53)}`;
const csv = (text) => new File([text], 'file.csv');

/** Each situation gives `{ agent, page, values }`. A form takes those of the values that it has a field for. */
export function situationsAt(server, { smtp, provider }) {
  async function anonymous(url, values, agent = createAgent()) {
    return { agent, page: await agent.visit(url), values };
  }

  /** `prepare` returns more values, or another `path`. */
  const inAccount =
    (path, prepare = () => ({})) =>
    async () => {
      const user = await newUser(server);
      const { agent } = await afterPassword(server, user);
      const values = await prepare({ user, agent });
      const page = await agent.visit(values.url ?? server.url(`/account${path}`));
      return { agent, page, values: { ...values, ...values.from?.(page) } };
    };

  const totpOf = (page) => ({ code: totpCode(seedOn(page)) });
  const passkeyOf = (page) => ({ credential: createAuthenticator(server.issuer).create(optionsOn(page)) });
  const app = { client_name: 'Books', redirect_uris: 'https://books.example/cb' };

  async function atSecondStep(path) {
    const { user, agent: first, seed, codes } = await enrolled(server);
    const { device } = await addPasskey(server, first);
    const { agent, page: challenge } = await afterPassword(server, user);
    const page = await agent.visit(server.url(`/oauth2/second-factor${path}`));
    const credential = device.get(optionsOn(challenge));
    return { agent, page, values: { code: totpCode(seed, 1), recovery_code: codes[0], credential } };
  }

  async function enrolling(path, valuesOf) {
    const { agent } = await afterPassword(server, await newUser(server, { roles: ['guarded'] }));
    const page = await agent.visit(server.url(`/oauth2/second-factor/setup${path}`));
    return { agent, page, values: valuesOf(page) };
  }

  async function behindLink(kind, email) {
    await askForLink(server, kind, email);
    return anonymous((await smtp.next(email)).link, { password: NEW_PASSWORD });
  }

  async function fromProvider(path, user) {
    provider.reset();
    const agent = travellerTo(provider.settings.issuer);
    if (user) await agent.complete(server.url('/account'), user);
    return { agent, page: await agent.press(await agent.visit(server.url(path))) };
  }

  async function withLinkedAccount() {
    const { agent, page } = await fromProvider('/account/security', await newUser(server));
    return { agent, page: await agent.submit(page, { decision: 'link' }) };
  }

  /** An owner's page. The organization has a second owner, and `prepare` is given the ids of both. */
  const asOwner = (path, prepare = () => ({})) =>
    inAccount('', async (visitor) => {
      const { id: other } = await newUser(server);
      const organization = await newOrganization(server, 'Acme', { [visitor.user.id]: ['owner'], [other]: ['owner'] });
      const url = server.url(`/account/organizations/${organization}${path}`, { user: other });
      return { url, ...(await prepare({ ...visitor, organization })) };
    });

  async function invitationTo(email, given) {
    const organization = given ?? (await newOrganization(server, 'Acme'));
    await server.perform('members invite', { organization, email });
    await untilSent(server);
    return (await smtp.next(email)).link;
  }

  return {
    async login() {
      const { user, device } = await enrolled(server, addPasskey);
      const { agent, page } = await anonymous(server.url('/oauth2/login'));
      const credential = device.get(await loginOptions(server, agent));
      return { agent, page, values: { username: user.email, password: user.password, credential } };
    },
    logout: inAccount('', () => ({ url: server.url('/oauth2/logout') })),
    consent: inAccount('', () => ({ url: server.authorizeUrl(SHOP) })),
    device: inAccount('', async () => ({ url: (await server.startDevice(TV)).verification_uri_complete })),
    approvals: inAccount('/approvals', ({ user }) =>
      cibaOf(server)
        .ask(user)
        .then(() => ({})),
    ),
    async demo() {
      const agent = createAgent();
      return { agent, page: await agent.complete(server.url('/demo/start'), await newUser(server)) };
    },
    async 'import after a dry run'() {
      const { agent, page, values } = await inConsole(server, 'users import');
      return { agent, page: await press(agent, page, 'Import', { ...values, dryRun: 'true' }), values };
    },
    challenge: () => atSecondStep(''),
    recovery: () => atSecondStep('/recovery'),
    'enrol a passkey': () => enrolling('', passkeyOf),
    'enrol an app': () => enrolling('/app', totpOf),
    reset: async () => anonymous(server.url('/oauth2/reset-password'), { email: (await newUser(server)).email }),
    'sign-up': () => anonymous(server.url('/oauth2/sign-up'), { email: `${unique()}@example.com` }),
    'reset link': async () => behindLink('reset-password', (await newUser(server)).email),
    'sign-up link': () => behindLink('sign-up', `${unique()}@example.com`),
    'unknown upstream identity': () => fromProvider('/oauth2/login'),
    'upstream link': async () => fromProvider('/account/security', await newUser(server)),
    async 'sign-in link'() {
      const email = `${unique()}@example.com`;
      const { id: user } = await server.perform('users create', { email });
      await server.perform('users link', { user, provider: provider.settings.id, sub: user });
      await server.perform('users update', { user, emailVerified: true });
      provider.reset({ claims: { sub: user, auth_time: undefined } });
      const agent = travellerTo(provider.settings.issuer);
      await agent.press(await agent.press(await agent.visit(server.url('/account/data'))));
      return anonymous((await smtp.next(email)).link, {}, agent);
    },
    'linked account': withLinkedAccount,

    profile: inAccount('/profile', () => ({ name: 'Renamed' })),
    security: inAccount('/security'),
    address: inAccount('/email', () => ({ email: `${unique()}@example.com` })),
    'address link': inAccount('', async ({ agent }) => {
      const email = `${unique()}@example.com`;
      await agent.submit(await agent.visit(server.url('/account/email')), { email });
      return { url: (await smtp.next(email)).link };
    }),
    password: inAccount('/password', ({ user }) => ({ current: user.password, password: NEW_PASSWORD })),
    'add an app': inAccount('/security/authenticator-app', () => ({ from: totpOf })),
    'add a passkey': inAccount('/security/passkey', () => ({ from: passkeyOf })),
    'manage a passkey': inAccount('', async ({ agent }) => {
      await addPasskey(server, agent);
      const { links } = await agent.visit(server.url('/account/security'));
      return { url: links.find((link) => link.includes('/factors/')), name: 'Laptop' };
    }),
    'recovery codes': inAccount('/security/recovery-codes', ({ agent }) => addTotp(server, agent).then(() => ({}))),
    sessions: inAccount('/sessions', ({ user }) => afterPassword(server, user).then(() => ({}))),
    apps: inAccount('/apps', (visitor) => server.tokens(SHOP, {}, visitor).then(() => ({}))),
    data: inAccount('/data', ({ user }) => ({ confirmation: user.email })),
    keys: inAccount('/api-keys', async ({ user }) => {
      await server.perform('api-keys create', { user: user.id, scopes: 'invoices:read' });
      return { name: 'Script', scope: `invoices:read ${API}` };
    }),
    "an organization's clients": inAccount('', async ({ user, agent }) => {
      const url = server.url(
        `/account/organizations/${await newOrganization(server, 'Acme', { [user.id]: ['owner'] })}/clients`,
      );
      const values = { name: 'Sync', scope: 'ledger:read' };
      await press(agent, await press(agent, await agent.visit(url), 'Create client', values), 'Make a new secret', {});
      return { ...values, url };
    }),
    "an organization's keys": inAccount('', async ({ user }) => {
      const organization = await newOrganization(server, 'Acme', { [user.id]: ['owner'] });
      await server.perform('api-keys create', { organization, scopes: 'ledger:read' });
      return {
        name: 'Script',
        scope: `ledger:read ${LEDGER}`,
        url: server.url(`/account/organizations/${organization}/api-keys`),
      };
    }),
    organizations: asOwner('', () => ({ url: server.url('/account/organizations'), name: 'Globex' })),
    "an organization's member": asOwner('/member', () => ({ role: 'member' })),
    "an organization's invitations": asOwner('/invitations', async ({ organization }) => {
      await invitationTo(`${unique()}@example.com`, organization);
      return { email: `${unique()}@example.com` };
    }),
    "an organization's apps": asOwner('/apps', async ({ organization, ...visitor }) => {
      await server.tokens(SHOP, { scope: 'openid', organization }, visitor);
      return { appPolicy: 'none' };
    }),
    "an organization's settings": asOwner('/settings', () => ({ name: 'Renamed', confirmation: 'Acme' })),
    'an invitation': inAccount('', async ({ user }) => ({ url: await invitationTo(user.email) })),
    'an invitation without an account': async () =>
      anonymous(await invitationTo(`${unique()}@example.com`), { password: NEW_PASSWORD }),
    'new portal app': inAccount('/developer/new', () => app),
    'portal app': inAccount('', async ({ user }) => {
      const id = await portalApp(server, user);
      await server.perform('clients rotate-secret', { client_id: id });
      return { ...app, confirmation: 'Ledger', url: server.url(`/account/developer/apps/${id}`) };
    }),
    'portal app settings': inAccount('', async ({ user }) => ({
      ...app,
      client_name: 'Renamed',
      url: server.url(`/account/developer/apps/${await portalApp(server, user)}/settings`),
    })),
    ...Object.fromEntries(consoleForms(server).map((operation) => [operation, () => inConsole(server, operation)])),
  };
}

const consoleForms = (server) =>
  server
    .listRoutes()
    .filter(({ name, methods }) => name.startsWith('console.') && methods.includes('POST'))
    .map(({ name }) => name.replace('console.', '').replace('.', ' '));

const CONSOLE_VALUES = {
  'clients create': () => ({ client_name: 'New', redirect_uris: CALLBACK }),
  'clients update': () => ({ client_name: 'Renamed' }),
  'clients import': (id) => ({
    clients: csv(`client_id,grant_types,scope,secrets\n${id},client_credentials,invoices:read,[]\n`),
    dryRun: [],
  }),
  'organizations create': () => ({ name: 'Globex' }),
  'organizations update': () => ({ name: 'Renamed' }),
  'organizations import': (id) => ({ organizations: csv(`id,name\n${id},Globex\n`), dryRun: [] }),
  'members invite': (id) => ({ email: `${id}@example.com` }),
  'members update': () => ({ roles: 'viewer' }),
  'members import': (_id, { queryOf }) => ({
    members: csv(`organization,user_id,roles\n${Object.values(queryOf('members add'))},viewer\n`),
    dryRun: [],
  }),
  'resources create': (id) => ({ id: `https://${id}.example` }),
  'resources update': () => ({ name: 'Renamed' }),
  'scopes set': () => ({ description: 'Reworded' }),
  'tokens inspect': (_id, { tokens }) => ({ token: tokens.access_token }),
  'webhooks create': (_id, { receiver }) => ({ url: receiver.url, events: 'import.finished' }),
  'webhooks update': () => ({ description: 'Reworded' }),
  'users create': (id) => ({ username: id }),
  'users update': () => ({ name: 'Renamed' }),
  'users link': (id) => ({ sub: id }),
  'users set-roles': () => ({ roles: 'editor' }),
  'users set-password': () => ({ password: NEW_PASSWORD }),
  'users invite': (id) => ({ email: `${id}@example.com` }),
  'users import': (id) => ({ users: csv(`email,password_hash\n${id}@example.com,\n`), dryRun: [] }),
  'api-keys create': (_id, { user }) => ({ user, scopes: 'invoices:read', resource: API }),
  'api-keys import': (identifier, { user }) => ({
    keys: csv(JSON.stringify([{ user, identifier, hash: BCRYPT, scopes: 'invoices:read' }])),
    dryRun: [],
  }),
  'import keycloak': (id) => ({
    export: csv(JSON.stringify({ realm: 'acme', users: [{ username: id }] })),
    dryRun: [],
  }),
  'import mezzio': (id) => ({
    oauth_users: csv(`username,password,first_name,last_name\n`),
    oauth_clients: csv(`name,user_id,secret,redirect,personal_access_client,password_client,revoked,is_confidential\n`),
    oauth_scopes: csv(`id\n${id}\n`),
    resource: `https://orders.example/${id}`,
    dryRun: [],
  }),
};

/** What must have happened before the console offers an action. */
const BEFORE = {
  'clients enable': 'clients disable',
  'users enable': 'users disable',
  'webhooks enable': 'webhooks disable',
};

async function inConsole(server, operation) {
  const id = unique();
  const made = await fill(server, id);
  await untilSent(server);
  if (BEFORE[operation]) await server.perform(BEFORE[operation], made.queryOf(operation));
  const { agent } = await afterPassword(server, await newUser(server, { roles: ['admin'] }));
  const page = await agent.visit(screenUrl(server, operation, made.queryOf(operation)));
  return { agent, page, values: CONSOLE_VALUES[operation]?.(id, made) };
}
