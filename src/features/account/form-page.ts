// A page whose forms post back to its own address, so that a reload or a detour through the login ends on the page.

import type { Context } from 'koa';
import { checkCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { countChange } from './change.js';
import type { AccountPageDeps } from './index.js';
import { type AccountRoute, accountRoute, renderAccountPage } from './page.js';

/** To show the page again after a form. */
export interface Reply {
  /** By the field that each is about, or `form`. */
  errors?: Record<string, Text | undefined>;
  status?: number;
  /** More for the view, such as a secret that is shown this once. */
  shown?: object;
}

interface FormPage extends Omit<AccountRoute, 'methods'> {
  view: string;
  /** Whether the page exists for this user. */
  isFor?(ctx: Context): boolean | Promise<boolean>;
  /** The view also gets `errors`, and `form` with what was typed into a form that has some. */
  data(ctx: Context): Promise<{ title: Text; section?: string; [name: string]: unknown }>;
  /** Undefined if it has answered by itself. */
  submit(ctx: Context, form: URLSearchParams): Promise<Reply | undefined>;
}

/** Also for what is another user's, which must look no different. */
export const GONE: Reply = { status: 404, errors: { form: phrase('account.gone') } };

export function formPage(deps: AccountPageDeps, { view, isFor, data, submit, ...route }: FormPage): Route {
  async function show(ctx: Context, { errors, status, shown }: Reply, form?: URLSearchParams): Promise<void> {
    const page = { section: route.name, ...(await data(ctx)), ...shown, errors: errors ?? {}, form: errors && form };
    renderAccountPage(deps, ctx, view, page, status ?? (errors ? 400 : 200));
  }

  async function accountForm(ctx: Context): Promise<void> {
    if (isFor && !(await isFor(ctx))) throw noSuchPage(deps);
    if (ctx.method !== 'POST') return show(ctx, {});

    const form = await readParams(ctx);
    // What a forged form holds is not offered for sending again.
    if (!checkCsrfToken(deps.web, ctx, form)) return show(ctx, { status: 403, errors: { form: STALE_FORM } });
    const tooMany = await countChange(deps, ctx);
    const reply = tooMany ? { status: 429, errors: { form: tooMany } } : await submit(ctx, form);
    if (reply) await show(ctx, reply, form);
  }

  return accountRoute(deps, { ...route, methods: ['GET', 'POST'] }, accountForm);
}

export function noSuchPage({ url }: AccountPageDeps): Refusal {
  return new Refusal(404, 'not_found', phrase('core.notFound.text'), {
    title: phrase('core.notFound.title'),
    wayBack: { href: url('account.home'), label: phrase('account.navigation') },
  });
}

/** For `catch`: undefined in place of an operation's "not found". */
export function unlessMissing(error: unknown): undefined {
  if (error instanceof Refusal && error.code === 'not_found') return undefined;
  throw error;
}
