// Checks the issuer from the outside: it makes the requests that a client would, through any proxy in front.

import { z } from 'zod';
import type { StoredKey } from '../../core/keys/store.js';
import { PATHS } from '../../core/paths.js';
import { hasLoopbackIssuer } from '../../core/settings/production.js';
import { issuerOf, type Settings } from '../../core/settings/schema.js';
import { createSite } from '../../platform/http/site.js';
import { errorCode } from '../../platform/settings/setup-error.js';
import { error, type Finding, ok, warning } from './finding.js';

const TIMEOUT_MS = 5000;

/** The members of the discovery document and of the key set that are checked. */
const published = z.object({ issuer: z.unknown(), keys: z.unknown() }).partial().catch({});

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

/** `keys` are the signing keys in the database, if that could be read. */
export async function checkIssuer(settings: Settings, keys: StoredKey[] = []): Promise<Finding> {
  const issuer = issuerOf(settings);
  const site = createSite(issuer);
  const proxyFix = `Have the proxy pass ${site.url('/')} and all under it to ${settings.host}:${settings.port}.`;
  try {
    const address = site.url(PATHS.openidConfiguration);
    const { status, body } = await get(address);
    if (status !== 200) return error('issuer', `${address} answers ${status}.`, `Start the server. ${proxyFix}`);
    if (typeof body.issuer !== 'string') return error('issuer', `${address} is no discovery document.`, proxyFix);
    if (body.issuer !== issuer) {
      return error(
        'issuer',
        `The server at ${issuer} calls itself ${body.issuer.slice(0, 200)}, so clients refuse it.`,
        'Give it the address that clients use as GRANTRY_ISSUER, and restart it.',
      );
    }

    const served = (await get(site.url(PATHS.jwks))).body.keys;
    if (!Array.isArray(served)) return error('issuer', `${site.url(PATHS.jwks)} has no keys.`, proxyFix);
    if (keys.length > 0 && !served.some((key) => keys.some(({ kid }) => kid === key?.kid))) {
      return error(
        'issuer',
        `The server at ${issuer} signs with the keys of another database.`,
        `Check DATABASE_URL here and there. ${proxyFix}`,
      );
    }
    return ok('issuer', `${issuer} answers, under that name.`);
  } catch (failure) {
    const code = errorCode(failure instanceof Error && failure.cause) ?? 'no answer';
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
      `Start the server, and check the name's DNS. ${proxyFix}`,
    );
  }
}

async function get(url: string): Promise<{ status: number; body: z.output<typeof published> }> {
  const response = await fetch(url, { redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) });
  return { status: response.status, body: published.parse(await response.json().catch(() => undefined)) };
}
