import Router from '@koa/router';
import { authenticate, requireRole, requireScope } from 'grantry/guard';
import Koa from 'koa';
import { adapters, addInvoice, invoicesOf, port } from './api.js';

const router = new Router();

router.get('/ping', (ctx) => {
  ctx.body = 'pong';
});

router.get('/invoices', requireScope('invoices:read'), (ctx) => {
  ctx.body = invoicesOf(ctx.state.user);
});

router.post('/invoices', requireScope('invoices:write'), requireRole('admin'), (ctx) => {
  ctx.status = 201;
  ctx.body = addInvoice(ctx.state.user);
});

const server = new Koa()
  .use(authenticate(adapters, { passthrough: ['/ping'] }))
  .use(router.routes())
  .listen(port, '127.0.0.1', () => console.log(`Listening on http://127.0.0.1:${server.address().port}`));
