import { phpHash } from '../api-keys/foreign-keys.js';

export const PASSWORD = 'an old password';
export const HASH = phpHash(PASSWORD);

/** In pieces of `size` bytes, which split characters and line ends. */
export async function* pieces(content, size = 65_536) {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export const importFile = (server, kind, content, input = {}, size = undefined) =>
  server.perform(`${kind} import`, input, { read: () => pieces(content, size) });

export async function exportFile(server, kind, format = 'jsonl') {
  const written = [];
  await server.perform(`${kind} export`, { format }, { write: async (piece) => void written.push(piece) });
  return written.join('');
}

export const exported = async (server, kind) =>
  (await exportFile(server, kind))
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

export const refusalOf = (promise) =>
  promise.then(
    () => 'It was accepted.',
    (error) => (error.status === 400 ? error.message : Promise.reject(error)),
  );

export const manyUsers = (count, from = 0) =>
  Array.from({ length: count }, (_, n) => `u${from + n},u${from + n}@example.com,${HASH}\n`).join('');

export const MOBILE = { client_id: 'mobile', client_secret: 'mobile-secret-for-tests', grant_types: ['password'] };

export const signIn = (server, username, password, client = MOBILE) =>
  server.post('/oauth2/token', client, { grant_type: 'password', username, password });
