// Tells the server how many proxies stand in front of it. A guess is unsafe either way: with too few, one stranger's
// failed sign-ins lock everyone out, and with too many, callers can forge their address.
import type { Context } from 'koa';
import type { Logger } from '../log/logger.js';
import { SetupError } from '../settings/setup-error.js';
import { trustProxies } from './address.js';

const REFUSAL =
  'This request came through a proxy, so all callers would share its address and one throttle. Give createAuthorizationServer trustedProxies: the number of proxies that add to X-Forwarded-For.';

/**
 * Makes `addressOf(ctx)` follow `trustedProxies`, or else Koa's `app.proxy`. In production, it throws for a request
 * that came through a proxy which neither states, unless `isOurs` says that the request is for the app itself.
 */
type ResolveCaller = (ctx: Context, isOurs?: (ctx: Context) => boolean) => void;

export function callerResolver(trustedProxies: number | undefined, isProduction: boolean, log: Logger): ResolveCaller {
  let hasWarned = false;
  return (ctx, isOurs) => {
    if (trustedProxies !== undefined) return trustProxies(ctx, trustedProxies);
    if (ctx.app.proxy) return;
    const isForwarded = ctx.get('x-forwarded-for') !== '';
    // In production the issuer is https, so a plain connection means that a proxy has ended TLS.
    if (isProduction && (isForwarded || !ctx.secure) && (isOurs?.(ctx) ?? true)) throw new SetupError(REFUSAL);
    if (!isForwarded || hasWarned) return;
    hasWarned = true;
    log.warn({}, 'ignoring X-Forwarded-For, so all callers share one throttle: set trustedProxies');
  };
}
