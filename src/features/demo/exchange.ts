// A request of the demo's client is described once. The same description is sent and is shown as a curl line.
import { PATHS } from '../../core/paths.js';
import type { Site } from '../../platform/http/site.js';
import { DEMO_SERVICE, type Demo } from './fixtures.js';

interface DemoRequest {
  url: string;
  form?: Record<string, string>;
  basic?: string;
  bearer?: string;
}

export interface Exchange {
  curl: string;
  status: number;
  body: Record<string, unknown> | undefined;
}

export function toCurl({ url, form = {}, basic, bearer }: DemoRequest): string {
  const quote = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const field = ([name, value]: [string, string]): string =>
    `${/^[\w:/.-]*$/.test(value) ? '-d' : '--data-urlencode'} ${quote(`${name}=${value}`)}`;
  return [
    'curl',
    ...(basic ? [`-u ${quote(basic)}`] : []),
    ...(bearer ? [`-H ${quote(`Authorization: Bearer ${bearer}`)}`] : []),
    ...Object.entries(form).map(field),
    quote(url),
  ].join(' ');
}

export async function send(request: DemoRequest): Promise<Exchange> {
  const { url, form, basic, bearer } = request;
  const authorization = basic ? `Basic ${btoa(basic)}` : bearer && `Bearer ${bearer}`;
  const response = await fetch(url, {
    method: form ? 'POST' : 'GET',
    headers: authorization ? { authorization } : {},
    body: form && new URLSearchParams(form),
    signal: AbortSignal.timeout(10_000),
  });
  const text = await response.text();
  return { curl: toCurl(request), status: response.status, body: text ? JSON.parse(text) : undefined };
}

export function asService(demo: Demo): string {
  return `${DEMO_SERVICE}:${demo.serviceSecret}`;
}

export function clientCredentialsCurl(site: Site, demo: Demo): string {
  const form = { grant_type: 'client_credentials', resource: demo.api };
  return toCurl({ url: site.url(PATHS.token), basic: asService(demo), form });
}
