import { editUser } from '../../core/users/editing.js';
import { userFields } from '../../core/users/settings.js';
import { fillPanels } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/dispatcher.js';
import { changeAccount } from './change.js';
import { formPage, noSuchPage } from './form-page.js';
import { backTo } from './page.js';
import { storedUserOf } from './stored-user.js';

export function profileRoute(services: Services): Route {
  return formPage(services, {
    name: 'account.profile',
    path: '/profile',
    view: 'account/profile',
    data: async (ctx) => ({
      title: phrase('account.profile.title'),
      user: signInOf(ctx).user,
      isEditable: Boolean(await storedUserOf(services, ctx)),
      panels: await fillPanels(services.contributions.profile, ctx),
    }),
    async submit(ctx, form) {
      const user = await storedUserOf(services, ctx);
      if (!user) throw noSuchPage(services);
      const { success, data: name } = userFields.name.safeParse(form.get('name')?.trim() || undefined);
      if (!success) return { errors: { name: phrase('account.profile.nameInvalid') } };
      if (name !== user.name) {
        await changeAccount(services, ctx, async (transaction, announce) => {
          await editUser(transaction, user.id, (old) => ({ ...old, name }));
          await announce('profile_changed');
        });
      }
      return void backTo(services, ctx, 'account.profile', 'account.profile.saved');
    },
  });
}
