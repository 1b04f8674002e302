const TIMEOUT_MS = 4000;

export interface IssuerMetadata {
  issuer: string;
  jwks_uri: string;
}

export async function fetchJson(url: string): Promise<unknown> {
  const response = await fetch(url, { redirect: 'error', signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response.json();
  await response.body?.cancel();
  throw new Error(`${url} answered ${response.status}.`);
}

export async function discover(issuer: string): Promise<IssuerMetadata> {
  const bare = (url: unknown): string => String(url).replace(/\/$/, '');
  const metadata = Object(await fetchJson(`${bare(issuer)}/.well-known/openid-configuration`));
  // RFC 8414 §3.3
  if (bare(metadata.issuer) !== bare(issuer)) {
    throw new Error(`The server at ${issuer} calls itself ${metadata.issuer}. Give the guard that issuer.`);
  }
  return metadata;
}
