import { builtInModule } from '../../modules/built-in.js';
import { loginRoutes } from './login.js';
import { logoutRoutes } from './logout.js';

export const signInModule = builtInModule({
  name: 'sign-in',
  routes: (services) => [
    ...loginRoutes(services).map((route) => ({ ...route, onlyIf: services.hasLoginPage })),
    ...logoutRoutes(services),
  ],
});
