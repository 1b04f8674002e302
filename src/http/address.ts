import { isIPv6 } from 'node:net';
import type { Context } from 'koa';

/**
 * The caller's address. With `app.proxy`, Koa believes the first entry of X-Forwarded-For, which the caller can write.
 * So unless the app has said how many proxies it has, only the entry that the nearest one added counts.
 */
export function addressOf(ctx: Context): string {
  const address = ctx.app.maxIpsCount > 0 ? ctx.ip : (ctx.ips.at(-1) ?? ctx.ip);
  // Some proxies add the port, and a dual-stack socket wraps IPv4.
  return (
    /^(?:::ffff:)?([\d.]+)(?::\d+)?$/i.exec(address)?.[1] ?? /^\[(.+)\]/.exec(address)?.[1] ?? address.slice(0, 64)
  );
}

/** What throttling counts by. One subscriber holds a whole IPv6 /64. */
export function networkOf(ctx: Context): string {
  const address = addressOf(ctx);
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill('0'), ...tail];
  return `${groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(':')}::/64`;
}
