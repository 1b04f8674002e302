import { toAnswer } from './protocol.js';

export const AGENT = {
  client_name: 'Agent',
  redirect_uris: ['https://agent.example/cb'],
  grant_types: ['authorization_code', 'refresh_token'],
};
export const REGISTRATION = { enabled: true, scopes: ['openid', 'email', 'invoices:read'] };

function sendJson(url, method, json, token) {
  const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
  return fetch(url, { method, headers, body: JSON.stringify(json) }).then(toAnswer);
}

export const register = (server, more, token) =>
  sendJson(server.url('/oauth2/register'), 'POST', { ...AGENT, ...more }, token);

export const registered = async (...given) => (await register(...given)).body;

export const manage = (client, method, json) =>
  sendJson(client.registration_client_uri, method, json, client.registration_access_token);
