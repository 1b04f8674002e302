// Middleware that runs before the routes. Paths are matched as the guard matches them: every spelling counts, and an
// ambiguous path runs every middleware.

import type { Context, Middleware, Next } from 'koa';
import compose from 'koa-compose';
import { type AnyAudience, answerFailure } from './failures.js';
import { guardedPaths, rawPathOf } from './path-matcher.js';
import type { Web } from './web.js';

export interface PipelineMiddleware {
  name: string;
  /** The higher runs first, and equals run in the order of their modules. The default is 0. */
  priority?: number;
  /** Runs only for this path and all below it, relative to the issuer. */
  path?: string;
  handler: Middleware;
}

interface Pipeline {
  /** The names of the middleware that runs for a path, in order. */
  namesAt(path: string): string[];
  /** Runs each middleware at most once per request. `path` replaces the request's if the app mounted the handler. */
  run(ctx: Context, next: Next, target: { audience(): AnyAudience; path?: string }): Promise<void>;
}

/** `rootAliases` maps a path of the site to a second address, relative to the origin, at which it is also served. */
export function createPipeline(
  web: Web,
  mountPath: string,
  middleware: PipelineMiddleware[],
  rootAliases: Record<string, string>,
): Pipeline {
  const steps = middleware
    .toSorted((a, b) => (b.priority ?? 0) - (a.priority ?? 0))
    .map(({ name, handler, path = '/' }) => ({
      name,
      handler,
      covers: guardedPaths({
        path: [
          `${mountPath}${path}`,
          ...Object.entries(rootAliases).flatMap(([own, alias]) => (guardedPaths({ path })(own) ? [alias] : [])),
        ],
      }),
      seen: new WeakSet<Context>(),
    }));

  return {
    namesAt: (path) => steps.filter(({ covers }) => covers(path)).map(({ name }) => name),
    async run(ctx, next, { audience, path }): Promise<void> {
      const chain = steps.map(({ handler, covers, seen }) => (_ctx: Context, rest: Next): unknown => {
        // This is decided at the step's turn, because an earlier step may have rewritten the path.
        const applies = !seen.has(ctx) && (path ? covers(path) : covers(rawPathOf(ctx.url), ctx.path));
        if (!applies) return rest();
        seen.add(ctx);
        return handler(ctx, rest);
      });
      let thrownLater: unknown;
      try {
        await compose(chain)(ctx, () =>
          next().catch((error) => {
            thrownLater = error;
            throw error;
          }),
        );
      } catch (error) {
        // What the app's middleware throws belongs to the app's error handler.
        if (error === thrownLater) throw error;
        answerFailure(web, ctx, audience(), error);
      }
    },
  };
}
