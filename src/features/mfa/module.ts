import type { Context } from 'koa';
import { builtInModule } from '../../modules/built-in.js';
import type { Contributions } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import { signInOf } from '../login/dispatcher.js';
import { accountRoutes } from './account.js';
import { challengeRoutes } from './challenge.js';
import { enrolRoutes } from './enrol.js';
import { passkeyLoginPanel, passkeyLoginRoutes } from './passkey-sign-in.js';
import { passkeysOf } from './passkeys.js';
import { countRecoveryCodes } from './recovery-codes.js';
import { canHavePasskeys } from './relying-party.js';
import { hasRoomFor, listFactors } from './store.js';

export const factorsModule = builtInModule({
  name: 'factors',
  routes: (services) => [
    ...(canHavePasskeys(services.web.site) ? passkeyLoginRoutes(services) : []),
    ...challengeRoutes(services),
    ...enrolRoutes(services),
    ...accountRoutes(services),
  ],
  contributes,
});

function contributes(services: Services): Partial<Contributions> {
  const { database } = services;
  const hasPasskeys = canHavePasskeys(services.web.site);

  async function describeFactors(ctx: Context): Promise<object> {
    const { id } = signInOf(ctx).user;
    const factors = await listFactors(database, id);
    return {
      passkeys: factors.filter(({ kind }) => kind === 'passkey'),
      totp: factors.find(({ kind }) => kind === 'totp'),
      canAddPasskey: hasPasskeys && hasRoomFor(factors, 'passkey'),
      codesLeft: await countRecoveryCodes(database, id),
    };
  }

  return {
    security: [{ view: 'factors/partials/panels', order: 20, data: describeFactors }],
    userData: [{ name: 'secondFactors', read: (userId) => listFactors(database, userId) }],
    ...(hasPasskeys && {
      login: [passkeyLoginPanel(services)],
      waysIn: [async (userId): Promise<number> => (await passkeysOf(database, userId)).length],
    }),
  };
}
