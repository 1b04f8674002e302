// A Koa app with a session, a body parser, an error handler and a login page of its own.
import { createHash, randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import ejs from 'ejs';
import Koa from 'koa';
import { createSession } from 'koa-session';
import { account } from './database.js';
import { oauth, router as oauthRouter } from './oauth.js';

const { origin, port } = new URL(oauth.issuer);

async function showLogin(ctx, { email = '', error } = {}) {
  ctx.set('X-Frame-Options', 'DENY');
  ctx.body = await ejs.renderFile(fileURLToPath(new URL('login.ejs', import.meta.url)), { url: ctx.url, email, error });
}

const pages = new Router()
  .get('/', (ctx) => {
    if (!ctx.session.user) return ctx.redirect('/login');
    ctx.body = `Signed in to Ledger as ${ctx.session.user.email}.`;
  })
  .get('/login', (ctx) => showLogin(ctx))
  .post('/login', async (ctx) => {
    ctx.assert(ctx.get('origin') === origin, 403, 'This form came from another site.');
    const { email, password } = ctx.request.body;
    // Your own check of the password would do. This one adds throttling.
    const { user, failure, message } = await oauth.signIn(ctx, email, password);
    if (failure) {
      ctx.status = failure === 'banned' ? 429 : 400;
      return showLogin(ctx, { email, error: message });
    }
    await ctx.session.regenerate();
    ctx.session.user = { id: user.id, email: user.email, authTime: user.authTime };
    const next = URL.parse(String(ctx.query.next ?? '/'), origin);
    ctx.status = 303;
    ctx.redirect(next?.origin === origin ? next.href : '/');
  });

async function handleErrors(ctx, next) {
  try {
    await next();
  } catch (error) {
    ctx.status = error.status ?? 500;
    ctx.body = error.expose ? error.message : 'Something went wrong.';
    ctx.app.emit('error', error, ctx);
  }
}

const app = new Koa({ keys: [randomBytes(32).toString('hex')] });
app.use(handleErrors);
app.use(createSession({ key: 'ledger', sameSite: 'lax' }, app));
app.use(bodyParser());
app.use(pages.routes());
app.use(oauthRouter.routes());
app.use(oauth.routes());
app.listen(port, '127.0.0.1', printInstructions);

/** Plays the client's part, so that a browser and curl are enough to try the flow. */
function printInstructions() {
  const verifier = randomBytes(32).toString('base64url');
  const request = new URLSearchParams({
    response_type: 'code',
    client_id: 'report-tool',
    redirect_uri: 'http://127.0.0.1/callback',
    code_challenge: createHash('sha256').update(verifier).digest('base64url'),
    code_challenge_method: 'S256',
  });
  console.log(`
  Open      ${origin}/oauth2/authorize?${request}
  Email     ${account.email}
  Password  ${account.password}

Nothing listens at the callback. Take the code from the address bar, and within a minute run:

  curl ${origin}/oauth2/token -d grant_type=authorization_code -d client_id=report-tool -d code_verifier=${verifier} -d code=CODE
`);
}
