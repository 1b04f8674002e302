import type { Context } from 'koa';
import { builtInModule } from '../../modules/built-in.js';
import type { Services } from '../../modules/services.js';
import { equalInConstantTime } from '../../platform/crypto/digest.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';

export const metricsModule = builtInModule({ name: 'metrics', routes: metricsRoutes });

function metricsRoutes({ metrics, settings }: Services): Route[] {
  if (!metrics) return [];
  const { token } = settings.metrics;
  const scrape = async (ctx: Context): Promise<void> => {
    if (token) requireToken(ctx, token);
    ctx.set({ 'Cache-Control': 'no-store', 'Content-Type': metrics.contentType });
    ctx.body = await metrics.scrape();
  };
  return [{ name: 'metrics.scrape', methods: ['GET'], path: '/metrics', audience: 'program', chain: [scrape] }];
}

function requireToken(ctx: Context, token: string): void {
  const [, given] = /^bearer +(.+)/i.exec(ctx.get('authorization')) ?? [];
  if (given && equalInConstantTime(given, token)) return;
  throw new Refusal(401, given ? 'invalid_token' : 'unauthorized', 'Send metrics.token as a Bearer token.', {
    headers: { 'WWW-Authenticate': given ? 'Bearer error="invalid_token"' : 'Bearer' },
  });
}
