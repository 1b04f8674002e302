import Router from '@koa/router';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { authenticate, bearer, requireScope } from 'grantry/guard';
import Koa from 'koa';
import { toolsFor } from './tools.js';

const port = Number(process.env.PORT ?? 4100);
const api = {
  issuer: process.env.ISSUER ?? 'http://localhost:7070',
  // The very address that agents are given.
  audience: `http://127.0.0.1:${port}/mcp`,
  client: { id: 'notes-server', secret: process.env.CLIENT_SECRET },
};

// Each request gets a server of its own, so no session can pass from one user to another.
const router = new Router().post('/mcp', requireScope('notes'), async (ctx) => {
  const tools = toolsFor(ctx.state.user);
  const transport = new StreamableHTTPServerTransport({ enableJsonResponse: true });
  ctx.res.on('close', () => tools.close());
  await tools.connect(transport);
  ctx.respond = false;
  await transport.handleRequest(ctx.req, ctx.res);
});

new Koa()
  // An agent asks for the scopes that the metadata lists.
  .use(authenticate([bearer(api)], { metadata: { scopes_supported: ['notes'] } }))
  .use(router.routes())
  .use(router.allowedMethods())
  .listen(port, '127.0.0.1', () => console.log(`Listening on ${api.audience}`));
