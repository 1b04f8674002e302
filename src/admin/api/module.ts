import type { Context } from 'koa';
import { notFound } from '../../core/operations/operation.js';
import { ADMIN_API_PATH } from '../../core/resources/admin-scopes.js';
import { builtInModule } from '../../modules/built-in.js';
import type { Services } from '../../modules/services.js';
import { sendDownload } from '../../platform/http/file-transfer.js';
import { Refusal } from '../../platform/http/refusal.js';
import { METHODS, type Route } from '../../platform/http/routes.js';
import { ENDPOINTS, type Endpoint } from './endpoints.js';
import { uploadOf, writtenBy } from './files.js';
import { createGate, type Gate } from './gate.js';
import { readInput } from './input.js';
import { describeApi } from './openapi.js';
import { sendResult } from './result.js';

export const adminApiModule = builtInModule({
  name: 'admin-api',
  routes: (services) => (services.settings.admin.enabled ? apiRoutes(services) : []),
});

function route(name: string, methods: Route['methods'], path: string, ...chain: Route['chain']): Route {
  return { name: `admin-api.${name}`, methods, path: `${ADMIN_API_PATH}${path}`, audience: 'admin-api', chain };
}

function apiRoutes(services: Services): Route[] {
  const gate = createGate(services);
  let document: object | undefined;
  function openapi(ctx: Context): void {
    document ??= describeApi(services.web.site, services.resources.admin);
    ctx.set('Cache-Control', 'no-store');
    ctx.body = document;
  }
  function unknownPath(): never {
    throw notFound(`The admin API has no such path. ${services.resources.admin.id}/openapi.json lists them all.`);
  }
  return [
    route('openapi', ['GET'], '/openapi.json', openapi),
    ...ENDPOINTS.map((endpoint) => operationRoute(services, gate, endpoint)),
    { ...route('root', [...METHODS], '', unknownPath), isFallback: true },
    { ...route('unknown', [...METHODS], '/*rest', unknownPath), isFallback: true },
  ];
}

function operationRoute({ perform, resources }: Services, gate: Gate, endpoint: Endpoint): Route {
  const { name, operation, method, path, scope } = endpoint;
  async function guardedOperation(ctx: Context): Promise<void> {
    ctx.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
    const actor = await gate.actorOf(ctx);
    // Nothing is read from a caller whom perform() is about to refuse, and to note in the audit log.
    const isAllowed = actor.may.includes(operation.access);
    const input = isAllowed ? await readInput(ctx, endpoint) : {};
    const written = isAllowed && writtenBy(endpoint);
    if (written) return sendDownload(ctx, written, input.format, (write) => perform(actor, name, input, { write }));
    const streams = isAllowed ? await uploadOf(ctx, endpoint) : {};
    const result = await perform(actor, name, input, streams).catch((error) => {
      throw !isAllowed && error instanceof Refusal ? gate.insufficient(ctx, scope) : error;
    });
    sendResult(ctx, resources.admin.id, endpoint, result);
  }
  return route(name.replaceAll(' ', '.'), [method], path, guardedOperation);
}
