const TIMEOUT_MS = 4000;

export interface ApiOptions {
  issuer: string;
  /** The id of this API's resource. */
  audience: string;
  /** A client among the resource's `introspectors`. */
  client?: { id: string; secret: string };
}

/** Calls an endpoint that the issuer's discovery document names. With a form, it posts as the API's client. */
export type CallIssuer = (endpoint: string, form?: Record<string, string>) => Promise<Record<string, unknown>>;

/** jose skips the check of an option that is undefined, as one from an unset variable would be. */
export function checkApiOptions(taker: string, options: ApiOptions): void {
  const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
  if (!isText(options?.issuer)) throw new TypeError(`${taker}() needs issuer: the URL of the authorization server.`);
  if (!isText(options.audience)) throw new TypeError(`${taker}() needs audience: the id of this API's resource.`);
  if (options.client && !(isText(options.client.id) && isText(options.client.secret))) {
    throw new TypeError(`${taker}() was given a client without an id or a secret.`);
  }
}

export function isSameIssuer(a: unknown, b: string): boolean {
  return typeof a === 'string' && a.replace(/\/$/, '') === b.replace(/\/$/, '');
}

export function connectToIssuer({ issuer, client }: ApiOptions): CallIssuer {
  if (!/^https?:/.test(issuer) || !URL.canParse(issuer))
    throw new TypeError('The issuer must be a URL that starts with https://.');
  const credentials = client && [client.id, client.secret].map(encodeURIComponent).join(':');
  let metadata: Promise<Record<string, unknown>> | undefined;

  async function discover(): Promise<Record<string, unknown>> {
    const found = await fetchJson(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
    // RFC 8414 §3.3
    if (isSameIssuer(found.issuer, issuer)) return found;
    throw new Error(`The server at ${issuer} calls itself ${found.issuer}. Give the guard that issuer.`);
  }

  return async (endpoint, form) => {
    try {
      metadata ??= discover();
      const url = (await metadata)[endpoint];
      if (typeof url !== 'string') throw new Error(`The discovery document of ${issuer} has no ${endpoint}.`);
      const headers = { authorization: `Basic ${btoa(credentials ?? '')}` };
      return await fetchJson(url, form && { method: 'POST', headers, body: new URLSearchParams(form) });
    } catch (error) {
      // The endpoint may have moved.
      metadata = undefined;
      throw error;
    }
  };
}

async function fetchJson(url: string, init?: RequestInit): Promise<Record<string, unknown>> {
  const response = await fetch(url, { ...init, redirect: 'error', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    (cause) => {
      throw new Error(`Cannot reach ${url}.`, { cause });
    },
  );
  const body: unknown = await response.json().catch(() => undefined);
  if (response.ok && typeof body === 'object' && body !== null) return { ...body };
  throw new Error(
    `${url} answered ${response.status}: ${Object(body).error_description ?? 'not the JSON that was expected'}`,
  );
}
