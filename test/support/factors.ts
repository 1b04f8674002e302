import { createHmac, randomUUID } from 'node:crypto';
import { Secret } from 'otpauth';
import { createAgent } from './agent.js';
import { createAuthenticator } from './authenticator.js';

export const seedOn = ({ html }) => /secret=([A-Z2-7]+)/.exec(html)[1];
export const recoveryCodesOn = ({ html }) => html.match(/\b\w{6}(-\w{6}){3}\b/g) ?? [];
export const optionsOn = ({ html }) => JSON.parse(/data-options="([^"]*)"/.exec(html)[1].replaceAll('&#34;', '"'));

/** RFC 6238, worked out apart from the server's library. `steps` moves the clock by 30 seconds each. */
export function totpCode(seed, steps = 0) {
  const counter = Buffer.alloc(8);
  counter.writeUInt32BE(Math.floor(Date.now() / 30_000) + steps, 4);
  const mac = createHmac('sha1', Secret.fromBase32(seed).bytes).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

export async function newUser(server, more = {}) {
  const id = randomUUID();
  const user = { id, email: `${id.slice(0, 8)}@example.com`, password: 'a password for one test', ...more };
  await server.perform('users create', user);
  return user;
}

/** A new browser that has given the password, and the page that followed. */
export async function afterPassword(server, user, url = server.url('/account/security')) {
  const agent = createAgent();
  return { agent, page: await agent.signIn(await agent.visit(url), user) };
}

export async function addTotp(server, agent) {
  const form = await agent.visit(server.url('/account/security/authenticator-app'));
  const [seed, code] = [seedOn(form), totpCode(seedOn(form))];
  const page = await agent.submit(form, { code });
  return { seed, code, page, codes: recoveryCodesOn(page) };
}

export async function addPasskey(server, agent, { name = '', faults, ...kind } = {}) {
  const device = createAuthenticator(server.issuer, kind);
  const form = await agent.visit(server.url('/account/security/passkey'));
  const page = await agent.submit(form, { name, credential: device.create(optionsOn(form), faults) });
  return { device, page, codes: recoveryCodesOn(page) };
}

/** A new user with a first factor, and the browser in which they added it. */
export async function enrolled(server, add = addTotp, more = {}) {
  const user = await newUser(server, more);
  const { agent } = await afterPassword(server, user);
  return { user, agent, ...(await add(server, agent)) };
}

export async function passkeyAlone(
  server,
  device,
  { faults, agent = createAgent(), url = server.url('/account/security') } = {},
) {
  const login = await agent.visit(url);
  const credential = device.get(await loginOptions(server, agent), faults);
  return agent.submit(login, { credential }, { holding: 'data-passkey' });
}

export const loginOptions = async (server, agent) =>
  JSON.parse((await agent.send(server.url('/oauth2/login/passkey/options'))).html);

/** Fills the tables of factors, and returns their secrets. */
export async function useFactors(server) {
  const { agent, seed, codes } = await enrolled(server);
  await addPasskey(server, agent);
  return [seed, Secret.fromBase32(seed).hex.toLowerCase(), ...codes, ...codes.map((code) => code.replaceAll('-', ''))];
}
