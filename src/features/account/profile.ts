import { editUser } from '../../core/users/editing.js';
import { userFields } from '../../core/users/settings.js';
import { fillPanels } from '../../modules/context.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/index.js';
import { changeAccount } from './change.js';
import { formPage, noSuchPage } from './form-page.js';
import type { AccountDeps } from './index.js';
import { redirectWithNotice, storedUserOf } from './page.js';

export function profileRoute(deps: AccountDeps): Route {
  return formPage(deps, {
    name: 'account.profile',
    path: '/profile',
    view: 'account/profile',
    data: async (ctx) => ({
      title: phrase('account.profile.title'),
      user: signInOf(ctx).user,
      isEditable: Boolean(await storedUserOf(deps, ctx)),
      panels: await fillPanels(deps, 'profile', ctx),
    }),
    async submit(ctx, form) {
      const user = await storedUserOf(deps, ctx);
      if (!user) throw noSuchPage(deps);
      const { success, data: name } = userFields.name.safeParse(form.get('name')?.trim() || undefined);
      if (!success) return { errors: { name: phrase('account.profile.nameInvalid') } };
      if (name !== user.name) {
        await changeAccount(deps, ctx, async (transaction, announce) => {
          await editUser(transaction, user.id, (old) => ({ ...old, name }));
          await announce('profile_changed');
        });
      }
      return redirectWithNotice(deps, ctx, 'account.profile', 'account.profile.saved');
    },
  });
}
