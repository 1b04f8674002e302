import { userFields } from '../../config/user-schema.js';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import { editUser } from '../../users/editing.js';
import { fillPanels } from '../contributions.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';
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
