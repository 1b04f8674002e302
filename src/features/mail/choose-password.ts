// The page behind the link of a reset, an invitation or a sign-up. It ends by signing the person in.

import { randomUUID } from 'node:crypto';
import type { Context, Middleware } from 'koa';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import { linkTo } from '../../core/clients/client.js';
import { epochSeconds } from '../../core/grants/time.js';
import { PATHS } from '../../core/paths.js';
import type { Credential } from '../../core/users/credential.js';
import { findStoredUser, insertUser } from '../../core/users/editing.js';
import { recoverAccount } from '../../core/users/recover-account.js';
import { userFields } from '../../core/users/settings.js';
import { identityOf, isSameAddress, type User } from '../../core/users/user.js';
import { hashPassword } from '../../platform/crypto/password.js';
import type { Queryable } from '../../platform/database/database.js';
import { recordAction } from '../../platform/forms/current.js';
import { checkCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { accountRoute, announceChange, describePasswordFault } from '../account/index.js';
import {
  describeFailure,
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
import { LINKS } from './message.js';
import { rememberLanguage } from './notices.js';

const NAME = 'mail.choosePassword';

interface Form {
  name?: string;
  errors?: { form?: Text; name?: Text; password?: Text };
}

interface PasswordStep {
  link: FoundLink;
  /** A link without a `userId` creates this user. */
  user: User;
  /** Other texts for the form. */
  texts?: { title: Text; lead: Text; warning?: Text; submit: Text };
  /** Takes locks that must come before the link's. */
  lock?(transaction: AuditedTransaction): Promise<void>;
  /** More work for the transaction that has used the link and stored the user. */
  alongside?(transaction: AuditedTransaction): Promise<void>;
  /** Answers if the link or the address was taken meanwhile. */
  showExpired(): void;
}

/** Shows or takes the form. It ends by signing the user in, and redirecting to the request's `ReturnTo`. */
export async function askForPassword(deps: MailDeps, ctx: Context, step: PasswordStep): Promise<void> {
  return ctx.method === 'POST' ? submit(deps, ctx, step) : showForm(deps, ctx, step, {});
}

export function choosePasswordRoute(deps: MailDeps): Route {
  const links = new WeakMap<Context, FoundLink | undefined>();

  /** Restores the destination that was stored with the link, if this browser can still resume it. */
  const restoreReturnTo: Middleware = async (ctx, next) => {
    const link = await linkOf(deps, ctx, NAME);
    links.set(ctx, link);
    const { resume, client_id, next: page, ...language } = link?.journey ?? {};
    if (resume && (await deps.canResume(ctx, resume))) ctx.query = { resume, client_id, ...language };
    else ctx.query = { next: page ?? readyPage({ ...(client_id && { client_id }), ...language }), ...language };
    await next();
    keepOutOfReferer(ctx);
  };

  async function choosePassword(ctx: Context): Promise<void> {
    const link = links.get(ctx);
    const user = link?.isUsable && (await userOf(deps, link));
    if (!link || !user) return showExpired(deps, ctx, link);
    return askForPassword(deps, ctx, { link, user, showExpired: () => showExpired(deps, ctx, link) });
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
    const isTheirs = user?.active && isSameAddress(user.email, to);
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

const isFirstPassword = ({ kind }: FoundLink): boolean => ['signUp', 'invitation', 'membership'].includes(kind);

function showForm(deps: MailDeps, ctx: Context, { link, texts }: PasswordStep, form: Form, status?: number): void {
  const page = {
    title: phrase(isFirstPassword(link) ? 'mail.choose.firstTitle' : 'mail.choose.title'),
    isFirst: isFirstPassword(link),
    asksName: !link.userId,
    email: link.to,
    action: deps.url(LINKS[link.kind].route, { token: link.token }),
    csrf: deps.csrfToken(ctx),
  };
  deps.render(ctx, 'mail/choose-password', { ...page, ...texts, errors: {}, ...form }, status);
}

function showExpired(deps: MailDeps, ctx: Context, link: FoundLink | undefined): void {
  const urlOf = (route: string): string => deps.url(route, returnToOf(ctx));
  const signUpUrl = deps.settings.signUp.enabled && urlOf('mail.signUp');
  const page = {
    title: phrase('mail.expired.title'),
    againUrl: (link?.kind === 'signUp' && signUpUrl) || urlOf('mail.reset'),
    // A link that a mail program has cut short does not say what it was for.
    signUpUrl: !link && signUpUrl,
    isUnknown: !link,
    loginUrl: urlOf('sign-in.login'),
  };
  deps.render(ctx, 'mail/expired', page, 410);
}

async function submit(deps: MailDeps, ctx: Context, step: PasswordStep): Promise<void> {
  const { web } = deps;
  const { link } = step;
  const form = await readParams(ctx);
  const [password, name] = [form.get('password') ?? '', form.get('name')?.trim() || undefined];
  if (!checkCsrfToken(web, ctx, form)) return showForm(deps, ctx, step, { name, errors: { form: STALE_FORM } }, 403);
  const user = { ...step.user, emailVerified: true, ...(!link.userId && { name }) };
  const errors = {
    name: userFields.name.safeParse(name).success ? undefined : phrase('mail.choose.nameInvalid'),
    password: describePasswordFault(password, user),
  };
  if (errors.name || errors.password) return showForm(deps, ctx, step, { name, errors }, 400);

  const credential = await store(deps, ctx, { ...step, user }, password);
  if (!credential) return step.showExpired();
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
  { link, user, lock, alongside }: PasswordStep,
  password: string,
): Promise<Credential | undefined> {
  const hash = await hashPassword(password);
  return deps
    .atomically(async (transaction) => {
      await lock?.(transaction);
      if (!(await useLink(transaction, link)) || (await goesToDoubtedAddress(transaction, link))) return undefined;
      await recordAction(ctx, transaction);
      if (!link.userId) await insertUser(transaction, user);
      await recoverAccount(deps, transaction, user, { by: 'mailbox', password: { hash, keyring: deps.web.keyring } });
      const [credential] = await transaction.query<Credential>(
        `update grantry.users set email_verified = true where id = $1
         returning 'password' as kind, id as subject, password_version as version`,
        [user.id],
      );
      await rememberLanguage(transaction, user.id, deps.translator(ctx).locale);
      await announceChange(deps, ctx, transaction, user, isFirstPassword(link) ? 'signed_up' : 'password_reset');
      await alongside?.(transaction);
      return credential;
    })
    .catch((error) => (error instanceof Refusal && error.code === 'conflict' ? undefined : Promise.reject(error)));
}

function readyPage(params: Record<string, string>): string {
  const query = new URLSearchParams(params).toString();
  return `${PATHS.account}/ready${query && `?${query}`}`;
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
