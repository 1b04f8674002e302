// Factors in the account. Each change has a page of its own, so that a fresh sign-in leads back to it.

import type { Context, Middleware } from 'koa';
import { isEnrolled, mustGiveSecondFactor } from '../../core/users/assurance.js';
import type { User } from '../../core/users/user.js';
import { seeOther } from '../../platform/http/redirect.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import {
  type AccountDeps,
  accountRoute,
  backTo,
  changeAccount,
  hasAnotherWayIn,
  limitChange,
  renderAccountPage,
} from '../account/index.js';
import { signInOf } from '../login/index.js';
import { LONGEST_NAME, renamePasskey } from './passkeys.js';
import { canHavePasskeys } from './relying-party.js';
import { passkeySetup, type Surroundings, totpSetup } from './setup.js';
import { type Factor, type FactorKind, hasRoomFor, listFactors, removeFactor, renewRecoveryCodes } from './store.js';

const SECURITY = 'account.security';
const ADD_ROUTES = { totp: 'factors.addTotp', passkey: 'factors.addPasskey' };

export function accountRoutes(deps: AccountDeps): Route[] {
  const { database } = deps;
  const show = (ctx: Context, view: string, data: object, status?: number): void =>
    renderAccountPage(deps, ctx, `factors/${view}`, { section: SECURITY, ...data }, status);
  const back = (ctx: Context): void => seeOther(ctx, deps.url(SECURITY));
  const showCodes = (ctx: Context, codes: string[], more?: object): void =>
    show(ctx, 'recovery-codes', {
      title: phrase('factors.codes.save'),
      codes,
      onward: deps.url(SECURITY),
      ...more,
    });
  const route = (name: string, path: string, handler: Middleware): Route =>
    accountRoute(deps, { name, methods: ['GET', 'POST'], path: `/security/${path}`, fresh: true }, handler);

  const around: Surroundings = {
    show: (ctx, kind, data, status) =>
      show(ctx, `add-${kind}`, { ...data, action: deps.url(ADD_ROUTES[kind]) }, status),
    finish(ctx, kind, codes): void {
      if (codes) showCodes(ctx, codes, { notice: phrase(`factors.${kind}.added`) });
      else backTo(deps, ctx, SECURITY, `factors.${kind}.added`);
    },
  };

  function addRoute(kind: FactorKind, path: string, setUp: Middleware): Route {
    return route(ADD_ROUTES[kind], path, async function addFactor(ctx, next) {
      const factors = await listFactors(database, signInOf(ctx).user.id);
      return hasRoomFor(factors, kind) ? setUp(ctx, next) : back(ctx);
    });
  }

  async function manageFactor(ctx: Context): Promise<void> {
    const { user } = signInOf(ctx);
    const form = ctx.method === 'POST' ? await deps.readForm(ctx) : undefined;
    const factors = await listFactors(database, user.id);
    const factor = factors.find(({ id }) => id === ctx.params.id);
    if (!factor) return back(ctx);
    if (form?.has('name') && factor.kind === 'passkey') {
      await renamePasskey(database, factor.id, form.get('name') ?? '');
      return backTo(deps, ctx, SECURITY, 'factors.passkey.renamed');
    }

    const obstacle = await whyItStays(deps, user, factor, factors);
    const wantsRemoval = form?.has('remove');
    const isRemoved =
      wantsRemoval &&
      !obstacle &&
      (await changeAccount(deps, ctx, async (transaction, announce) => {
        if (!(await removeFactor(transaction, user.id, factor.id, factors))) return false;
        await announce(`${factor.kind}_removed`);
        return true;
      }));
    if (isRemoved) return backTo(deps, ctx, SECURITY, `factors.${factor.kind}.removed`);
    const page = {
      ...{ factor, obstacle, isLast: factors.length === 1, longestName: LONGEST_NAME },
      title: factor.name || phrase(`factors.${factor.kind}.name`),
      error: wantsRemoval && !obstacle && phrase('factors.setup.changed'),
    };
    show(ctx, 'manage', page, wantsRemoval ? 409 : 200);
  }

  async function renewCodes(ctx: Context): Promise<void> {
    const { id } = signInOf(ctx).user;
    if (!(await isEnrolled(database, id))) return back(ctx);
    if (ctx.method !== 'POST') return show(ctx, 'renew-codes', { title: phrase('factors.codes.renew') });
    await deps.readForm(ctx);
    await limitChange(deps, ctx);
    const codes = await changeAccount(deps, ctx, async (transaction, announce) => {
      const renewed = await renewRecoveryCodes(transaction, id);
      if (renewed) await announce('recovery_codes_made');
      return renewed;
    });
    if (!codes) return back(ctx);
    showCodes(ctx, codes);
  }

  return [
    addRoute('totp', 'authenticator-app', totpSetup(deps, around)),
    ...(canHavePasskeys(deps.web.site) ? [addRoute('passkey', 'passkey', passkeySetup(deps, around))] : []),
    route('factors.manage', 'factors/:id', manageFactor),
    route('factors.renewCodes', 'recovery-codes', renewCodes),
  ];
}

async function whyItStays(deps: AccountDeps, user: User, factor: Factor, all: Factor[]): Promise<Text | undefined> {
  if (all.length === 1 && mustGiveSecondFactor(deps.settings, user)) return phrase('factors.manage.required');
  const isWayIn = factor.kind === 'passkey' && canHavePasskeys(deps.web.site);
  return isWayIn && !(await hasAnotherWayIn(deps, user.id)) ? phrase('factors.manage.onlyWayIn') : undefined;
}
