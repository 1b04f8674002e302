// The page behind the link of a reset, an invitation or a sign-up. It ends by signing the person in.

import { randomUUID } from 'node:crypto';
import type { Context, Middleware } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { epochSeconds } from '../../core/grants/time.js';
import { PATHS } from '../../core/paths.js';
import type { Credential } from '../../core/users/credential.js';
import { findStoredUser, insertUser } from '../../core/users/editing.js';
import { recoverAccount } from '../../core/users/recover-account.js';
import { userFields } from '../../core/users/settings.js';
import { identityKey, identityOf, type User } from '../../core/users/user.js';
import { hashPassword } from '../../platform/crypto/password.js';
import type { Queryable } from '../../platform/database/database.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { accountRoute, announceChange, describePasswordFault } from '../account/index.js';
import {
  describeFailure,
  type ReturnTo,
  redirectBack,
  rememberBrowser,
  returnToOf,
  showLoginForm,
  signInAs,
  signInOf,
  signInRoute,
} from '../login/index.js';
import { signUpFault } from './ask-for-link.js';
import type { MailDeps } from './index.js';
import { keepOutOfReferer, linkOf } from './link-pages.js';
import { type FoundLink, useLink } from './links.js';
import { rememberLanguage } from './notices.js';

const NAME = 'mail.choosePassword';

interface Form {
  name?: string;
  errors?: { form?: Text; name?: Text; password?: Text };
}

export function choosePasswordRoute(deps: MailDeps): Route {
  const links = new WeakMap<Context, FoundLink | undefined>();

  /** Restores the destination that was stored with the link, if this browser can still resume it. */
  const restoreReturnTo: Middleware = async (ctx, next) => {
    const link = await linkOf(deps, ctx, NAME);
    links.set(ctx, link);
    const { resume, client_id, next: page } = link?.journey ?? {};
    if (resume && (await deps.canResume(ctx, resume))) ctx.query = { resume, client_id };
    else ctx.query = page ? { next: page } : returnToClient(client_id);
    await next();
    keepOutOfReferer(ctx);
  };

  async function choosePassword(ctx: Context): Promise<void> {
    const link = links.get(ctx);
    const user = link?.isUsable && (await userOf(deps, link));
    if (!link || !user) return showExpired(deps, ctx, link);
    return ctx.method === 'POST' ? submit(deps, ctx, link, user) : showForm(deps, ctx, link, {});
  }

  const path = '/oauth2/choose-password';
  const route = signInRoute(deps, { name: NAME, methods: ['GET', 'POST'], path }, choosePassword);
  return { ...route, chain: [restoreReturnTo, ...route.chain] };
}

/** Returns the user whose password is chosen, or undefined if the account or the settings no longer fit the link. */
async function userOf({ database, settings, users }: MailDeps, link: FoundLink): Promise<User | undefined> {
  const { to, userId } = link;
  if (userId) {
    const user = await findStoredUser(database, userId);
    const isTheirs = user?.active && identityKey(user.email ?? '') === identityKey(to);
    return isTheirs && !(await goesToDoubtedAddress(database, link)) ? user : undefined;
  }
  if (!settings.signUp.enabled || signUpFault(settings, to) || (await users.findByIdentity(to))) return undefined;
  return { id: randomUUID(), email: to, roles: settings.signUp.roles };
}

/** A reset that is requested during an account recovery can be stored after the recovery has revoked the links. */
async function goesToDoubtedAddress(on: Queryable, link: FoundLink): Promise<boolean> {
  const sql = 'select from grantry.users where id = $1 and is_email_in_doubt';
  return !isFirstPassword(link) && (await on.query(sql, [link.userId])).length > 0;
}

const isFirstPassword = ({ kind }: FoundLink): boolean => kind === 'signUp' || kind === 'invitation';

function showForm(deps: MailDeps, ctx: Context, link: FoundLink, form: Form, status?: number): void {
  const page = {
    title: phrase(isFirstPassword(link) ? 'mail.choose.firstTitle' : 'mail.choose.title'),
    isFirst: isFirstPassword(link),
    asksName: link.kind === 'signUp',
    email: link.to,
    action: deps.url(NAME, { token: link.token }),
    csrf: deps.csrfToken(ctx),
  };
  deps.render(ctx, 'mail/choose-password', { ...page, errors: {}, ...form }, status);
}

function showExpired(deps: MailDeps, ctx: Context, link: FoundLink | undefined): void {
  const again = link?.kind === 'signUp' && deps.settings.signUp.enabled ? 'mail.signUp' : 'mail.reset';
  const page = {
    title: phrase('mail.expired.title'),
    againUrl: deps.url(again, returnToOf(ctx)),
    loginUrl: deps.url('sign-in.login', returnToOf(ctx)),
  };
  deps.render(ctx, 'mail/expired', page, 410);
}

async function submit(deps: MailDeps, ctx: Context, link: FoundLink, found: User): Promise<void> {
  const { web } = deps;
  const form = await readParams(ctx);
  const [password, name] = [form.get('password') ?? '', form.get('name')?.trim() || undefined];
  if (!hasValidCsrfToken(web, ctx, form)) return showForm(deps, ctx, link, { name, errors: { form: STALE_FORM } }, 403);
  const user = { ...found, emailVerified: true, ...(!link.userId && { name }) };
  const errors = {
    name: userFields.name.safeParse(name).success ? undefined : phrase('mail.choose.nameInvalid'),
    password: describePasswordFault(password, user),
  };
  if (errors.name || errors.password) return showForm(deps, ctx, link, { name, errors }, 400);

  const credential = await store(deps, ctx, link, user, password);
  if (!credential) return showExpired(deps, ctx, link);
  const failed = await signInAs(deps, ctx, user, ['pwd'], { authTime: epochSeconds(), credential });
  if (failed) {
    const error = phrase('mail.choose.savedBut', { reason: describeFailure(failed) });
    return showLoginForm(deps, ctx, { username: link.to, status: 403, errors: { form: error } });
  }
  rememberBrowser(web, ctx, link.to);
  redirectBack(deps, ctx);
}

/** Returns the new password as a credential, or undefined if another request used the link or the address first. */
async function store(
  deps: MailDeps,
  ctx: Context,
  link: FoundLink,
  user: User,
  password: string,
): Promise<Credential | undefined> {
  const hash = await hashPassword(password);
  return deps
    .atomically(async (transaction) => {
      if (!(await useLink(transaction, link)) || (await goesToDoubtedAddress(transaction, link))) return undefined;
      if (!link.userId) await insertUser(transaction, user);
      await recoverAccount(deps, transaction, user, { by: 'mailbox', password: { hash, keyring: deps.web.keyring } });
      const [credential] = await transaction.query<Credential>(
        `update grantry.users set email_verified = true where id = $1
         returning 'password' as kind, id as subject, password_version as version`,
        [user.id],
      );
      await rememberLanguage(transaction, user.id, deps.translator(ctx).locale);
      await announceChange(deps, ctx, transaction, user, isFirstPassword(link) ? 'signed_up' : 'password_reset');
      return credential;
    })
    .catch((error) => (error instanceof Refusal && error.code === 'conflict' ? undefined : Promise.reject(error)));
}

function returnToClient(client_id: string | undefined): ReturnTo {
  return { next: `${PATHS.account}/ready${client_id ? `?${new URLSearchParams({ client_id })}` : ''}` };
}

/** The last page when no authorization can resume, because the link was opened in another browser or too late. */
export function readyRoute(deps: MailDeps): Route {
  async function showReady(ctx: Context): Promise<void> {
    const { client_id } = ctx.query;
    const wayBack = typeof client_id === 'string' ? linkTo(await deps.clients.find(client_id)) : undefined;
    const identity = identityOf(signInOf(ctx).user);
    deps.render(ctx, 'mail/ready', { title: phrase('mail.ready.title'), identity, wayBack });
  }
  return accountRoute(deps, { name: 'mail.ready', methods: ['GET'], path: '/ready' }, showReady);
}
