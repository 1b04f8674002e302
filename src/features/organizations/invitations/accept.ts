// The pages behind an invitation's link. Joining needs both the link and a sign-in as the account with the invited
// address, so a link that is forwarded lets no other account in. Someone without an account may get to create one.

import { randomUUID } from 'node:crypto';
import type { Context } from 'koa';
import type { AuditedTransaction } from '../../../core/audit/transaction.js';
import { accountActor } from '../../../core/operations/actor.js';
import { lockOrganization, rolesIn } from '../../../core/organizations/store.js';
import { PATHS } from '../../../core/paths.js';
import { lockUsers } from '../../../core/users/locks.js';
import { identityOf, isSameAddress, type User } from '../../../core/users/user.js';
import { addressOf } from '../../../platform/http/address.js';
import { seeOther } from '../../../platform/http/redirect.js';
import type { Route } from '../../../platform/http/routes.js';
import { uiLocalesOf } from '../../../platform/i18n/messages.js';
import { phrase, type Text } from '../../../platform/i18n/phrase.js';
import { accountRoute, changeAccount, redirectWithNotice, unlessMissing } from '../../account/index.js';
import { signInOf, signInRoute } from '../../login/index.js';
import {
  askForPassword,
  type FoundLink,
  keepOutOfReferer,
  linkOf,
  type MailDeps,
  signUpFault,
  useLink,
} from '../../mail/index.js';
import { acceptInvitation, type Invitation, invitationBehind } from './store.js';

const LANDING = 'organizations.invitation';
const ACCEPT = { name: 'organizations.accept', path: '/invitation' };

interface Opened {
  link: FoundLink;
  invitation: Invitation;
}

async function open(deps: MailDeps, ctx: Context): Promise<Opened | undefined> {
  const link = await linkOf(deps, ctx, LANDING);
  const invitation = link?.isUsable && (await invitationBehind(deps.database, link));
  if (!link || !invitation) return undefined;
  const inviter = invitation.invitedBy && (await deps.users.find(invitation.invitedBy));
  return invitation.invitedBy && (!inviter || inviter.active === false) ? undefined : { link, invitation };
}

function showStop(deps: MailDeps, ctx: Context, page: Record<string, Text>, status: number): void {
  deps.render(ctx, 'mail/stop', page, status);
}

function showExpired(deps: MailDeps, ctx: Context): void {
  const page = { title: phrase('mail.expired.title'), lead: phrase('organizations.join.expired') };
  showStop(deps, ctx, { ...page, href: deps.url('account.home'), label: phrase('mail.ready.account') }, 410);
}

const titleOf = ({ organizationName }: Invitation): Text =>
  phrase('organizations.join.title', { organization: organizationName });

const isInvited = (user: User, { email }: Invitation): boolean => isSameAddress(user.email, email);

function loginUrl({ url }: MailDeps, { token }: FoundLink): string {
  return url('sign-in.login', { next: `${PATHS.account}${ACCEPT.path}?token=${token}` });
}

/** An owner's invitation opens no door that sign-up keeps shut, since any user may be an owner. */
async function mayCreateAccount({ settings, users }: MailDeps, { email, invitedBy }: Invitation): Promise<boolean> {
  const isAllowed = invitedBy === null || (settings.signUp.enabled && !signUpFault(settings, email));
  return isAllowed && users.usesStore && !(await users.findByIdentity(email));
}

/** Returns false for someone who was a member already. */
async function join(
  ctx: Context,
  transaction: AuditedTransaction,
  invitation: Invitation,
  user: User,
): Promise<boolean> {
  const { id, organizationId, roles, invitedBy } = invitation;
  if (!(await acceptInvitation(transaction, invitation, user.id))) return false;
  const { name: actor, via, address, userId } = accountActor(user, addressOf(ctx));
  const details = { roles, invitation: id, invitedBy };
  transaction.log({ action: 'members add', outcome: 'done', actor, via, address, userId, organizationId, details });
  return true;
}

/** The link leads here. Only its reader learns whether the address has an account. */
function landingRoute(deps: MailDeps): Route {
  function createAccount(ctx: Context, { link, invitation }: Opened, visitor: User | undefined): Promise<void> {
    const user = { id: randomUUID(), email: invitation.email, roles: deps.settings.signUp.roles };
    ctx.query = { next: `${PATHS.account}/organizations`, ...uiLocalesOf(ctx) };
    return askForPassword(deps, ctx, {
      link,
      user,
      texts: {
        title: titleOf(invitation),
        lead: phrase('organizations.join.createLead'),
        warning: visitor && phrase('organizations.join.replacesSignIn', { identity: identityOf(visitor) }),
        submit: phrase('organizations.join.create'),
      },
      async lock(transaction): Promise<void> {
        await lockUsers(transaction);
        // The link has gone with an organization that is missing.
        await lockOrganization(transaction, invitation.organizationId).catch(unlessMissing);
      },
      alongside: async (transaction) => void (await join(ctx, transaction, invitation, user)),
      showExpired: () => showExpired(deps, ctx),
    });
  }

  async function answer(ctx: Context): Promise<void> {
    const opened = await open(deps, ctx);
    if (!opened) return showExpired(deps, ctx);
    const { link, invitation } = opened;
    const visitor = await deps.signedInUser(ctx);
    if (await mayCreateAccount(deps, invitation)) return createAccount(ctx, opened, visitor);
    const hasNoAccount = deps.users.usesStore && !(await deps.users.findByIdentity(invitation.email));
    if (visitor && !hasNoAccount) return seeOther(ctx, deps.url(ACCEPT.name, { token: link.token }));
    const lead = phrase(`organizations.join.${hasNoAccount ? 'noAccount' : 'signInLead'}`, { email: invitation.email });
    const action = { href: loginUrl(deps, link), label: phrase('organizations.join.signIn') };
    showStop(deps, ctx, { title: titleOf(invitation), lead, ...action }, 200);
  }

  async function showInvitation(ctx: Context): Promise<void> {
    await answer(ctx);
    keepOutOfReferer(ctx);
  }

  return signInRoute(deps, { name: LANDING, methods: ['GET', 'POST'], path: '/oauth2/invitation' }, showInvitation);
}

function acceptRoute(deps: MailDeps): Route {
  async function submit(ctx: Context, { link, invitation }: Opened, user: User): Promise<void> {
    await deps.readForm(ctx);
    const outcome = await changeAccount(deps, ctx, async (transaction) => {
      await lockOrganization(transaction, invitation.organizationId).catch(unlessMissing);
      if (!(await useLink(transaction, link))) return undefined;
      return (await join(ctx, transaction, invitation, user)) ? 'joined' : 'wasMember';
    });
    if (!outcome) return showExpired(deps, ctx);
    redirectWithNotice(deps, ctx, 'organizations.list', `organizations.join.${outcome}`);
  }

  async function answer(ctx: Context): Promise<void> {
    const opened = await open(deps, ctx);
    if (!opened) return showExpired(deps, ctx);
    const { link, invitation } = opened;
    const { user } = signInOf(ctx);
    const identity = identityOf(user);
    if (!isInvited(user, invitation)) {
      const lead = phrase('organizations.join.otherAccount', { email: invitation.email, identity });
      const action = { href: loginUrl(deps, link), label: phrase('mail.otherAccount.action') };
      return showStop(deps, ctx, { title: phrase('mail.otherAccount.title'), lead, ...action }, 403);
    }
    if (ctx.method === 'POST') return submit(ctx, opened, user);
    deps.render(ctx, 'organizations/join', {
      title: titleOf(invitation),
      identity,
      roles: invitation.roles,
      isMember: Boolean(await rolesIn(deps.database, invitation.organizationId, user.id)),
      action: deps.url(ACCEPT.name, { token: link.token }),
      csrf: deps.csrfToken(ctx),
    });
  }

  async function accept(ctx: Context): Promise<void> {
    await answer(ctx);
    keepOutOfReferer(ctx);
  }

  return accountRoute(deps, { ...ACCEPT, methods: ['GET', 'POST'] }, accept);
}

export const acceptRoutes = (deps: MailDeps): Route[] => [landingRoute(deps), acceptRoute(deps)];
