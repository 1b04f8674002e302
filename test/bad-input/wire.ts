// Requests as fetch would not send them. They go to the server's loopback port alone, and no redirect is followed.
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

const asText = (value) => (typeof value === 'string' ? value : JSON.stringify(value));

/** Half a surrogate pair becomes the three bytes that a careless encoder makes of it. */
export const escaped = (value) =>
  asText(value ?? '')
    .split(/(\p{Cs})/u)
    .map((part, index) => (index % 2 ? '%ED%A0%80' : encodeURIComponent(part)))
    .join('');

const pairsOf = (fields) =>
  Object.entries(fields).flatMap(([name, value]) => [value ?? []].flat().map((item) => [name, asText(item)]));

export const toForm = (fields) =>
  pairsOf(fields)
    .map((pair) => pair.map(escaped).join('='))
    .join('&');

export const ENCODINGS = {
  form: (fields) => ['application/x-www-form-urlencoded', toForm(fields)],
  json: (fields) => ['application/json', JSON.stringify(fields)],
  multipart(fields, files = []) {
    const parts = pairsOf(fields).map(([name, value]) => {
      const file = files.includes(name) ? '; filename="a"' : '';
      return `--edge\r\nContent-Disposition: form-data; name="${name}"${file}\r\n\r\n${value}\r\n`;
    });
    return ['multipart/form-data; boundary=edge', `${parts.join('')}--edge--\r\n`];
  },
};

/** Node sends no control character in a header. limits.test.ts does, over a socket. */
const toHeader = (value) =>
  Buffer.from(
    asText(value)
      .replace(/\p{Cc}/gu, escaped)
      .slice(0, 6000),
  ).toString('latin1');

export async function send({ port }, { method, target, headers, body = '' }) {
  const given = Object.entries(headers).flatMap(([name, value]) => (value ? [[name, toHeader(value)]] : []));
  const outgoing = request({
    ...{ host: '127.0.0.1', port, method, path: target, agent: false },
    headers: { ...Object.fromEntries(given), 'content-length': Buffer.byteLength(body) },
  });
  // A refusal for size may close the connection while the rest is being sent.
  outgoing.on('error', () => {}).end(body);
  const [answer] = await once(outgoing, 'response');
  return { status: answer.statusCode, headers: answer.headers, body: await text(answer) };
}
