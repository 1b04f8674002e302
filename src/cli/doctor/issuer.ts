// Asks the issuer's address what a client would, through whatever proxy stands there.

import type { StoredKey } from '../../core/keys/store.js';
import { PATHS } from '../../core/paths.js';
import { hasLoopbackIssuer } from '../../core/settings/production.js';
import { issuerOf, type Settings } from '../../core/settings/schema.js';
import { createSite } from '../../platform/http/site.js';
import { errorCode } from '../../platform/settings/setup-error.js';
import { error, type Finding, ok, warning } from './finding.js';

const TIMEOUT_MS = 5000;

export function checkProxy(settings: Settings): Finding {
  const issuer = issuerOf(settings);
  const { trustedProxies = 0 } = settings;
  if (issuer.startsWith('http:') && !hasLoopbackIssuer(settings)) {
    return error(
      'proxy',
      `Passwords and tokens travel to ${issuer} in clear.`,
      'End TLS at a proxy, and make the issuer https.',
    );
  }
  if (!issuer.startsWith('https:')) {
    return warning(
      'proxy',
      'The issuer is http on loopback, which only this machine can reach.',
      'For real users, end TLS at a proxy and set GRANTRY_ISSUER to its https address.',
    );
  }
  if (trustedProxies === 0) {
    return warning(
      'proxy',
      'An https issuer has a proxy in front, but none is trusted, so all callers share one throttle.',
      'Set trustedProxies to the number of proxies that add to X-Forwarded-For.',
    );
  }
  if (['0.0.0.0', '::'].includes(settings.host)) {
    return warning(
      'proxy',
      'The server listens on every address, and whoever gets past the proxy can forge X-Forwarded-For.',
      `Let only the proxy reach port ${settings.port}, or set GRANTRY_HOST to 127.0.0.1.`,
    );
  }
  return ok('proxy', `The issuer is https, and trustedProxies is ${trustedProxies}.`);
}

/** `keys` are those of the database, if it could be read. */
export async function checkIssuer(settings: Settings, keys: StoredKey[] = []): Promise<Finding> {
  const issuer = issuerOf(settings);
  const site = createSite(issuer);
  const passOn = `Have the proxy pass ${site.url('/')} and all under it to ${settings.host}:${settings.port}.`;
  try {
    const address = site.url(PATHS.openidConfiguration);
    const { status, body } = await get(address);
    if (status !== 200) return error('issuer', `${address} answers ${status}.`, `Start the server. ${passOn}`);
    if (typeof body.issuer !== 'string') return error('issuer', `${address} is no discovery document.`, passOn);
    if (body.issuer !== issuer) {
      return error(
        'issuer',
        `The server at ${issuer} calls itself ${body.issuer.slice(0, 200)}, so clients refuse it.`,
        'Give it the address that clients use as GRANTRY_ISSUER, and restart it.',
      );
    }

    const published = (await get(site.url(PATHS.jwks))).body.keys;
    if (!Array.isArray(published)) return error('issuer', `${site.url(PATHS.jwks)} has no keys.`, passOn);
    if (keys.length > 0 && !published.some((key) => keys.some(({ kid }) => kid === key?.kid))) {
      return error(
        'issuer',
        `The server at ${issuer} signs with the keys of another database.`,
        `Check DATABASE_URL here and there. ${passOn}`,
      );
    }
    return ok('issuer', `${issuer} answers, under that name.`);
  } catch (failure) {
    const code = errorCode(Object(failure).cause) ?? 'no answer';
    if (/CERT|SSL|TLS|SIGNATURE/.test(code)) {
      return error(
        'issuer',
        `TLS fails at ${issuer} (${code}).`,
        'Give the proxy a valid certificate with its chain. For a private authority, set NODE_EXTRA_CA_CERTS.',
      );
    }
    // The server may not have been started yet, or this machine may be unable to reach its own public address.
    return warning(
      'issuer',
      `Nothing answers at ${issuer} from here (${code}).`,
      `Start the server, and check the name's DNS. ${passOn}`,
    );
  }
}

async function get(url: string): Promise<{ status: number; body: Record<string, unknown> }> {
  const response = await fetch(url, { redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) });
  return { status: response.status, body: Object(await response.json().catch(() => undefined)) };
}
