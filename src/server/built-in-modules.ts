import { accountModule } from '../modules/account/module.js';
import { adminApiModule } from '../modules/admin-api/module.js';
import type { BuiltInModule } from '../modules/built-in.js';
import { consentModule } from '../modules/consent/consent.js';
import { consoleModule } from '../modules/console/module.js';
import { coreModule } from '../modules/core.js';
import { deviceModule } from '../modules/device/device.js';
import { factorsModule } from '../modules/factors/module.js';
import { mailModule } from '../modules/mail/module.js';
import { metricsModule } from '../modules/metrics.js';
import { portalModule } from '../modules/portal/module.js';
import { probesModule } from '../modules/probes.js';
import { signInModule } from '../modules/sign-in/module.js';
import { upstreamModule } from '../modules/upstream/module.js';

/** Those of every server. `--demo` adds one more, and the app's own come after them all. */
export const BUILT_IN_MODULES: readonly BuiltInModule[] = [
  coreModule,
  signInModule,
  upstreamModule,
  factorsModule,
  consentModule,
  deviceModule,
  accountModule,
  adminApiModule,
  consoleModule,
  mailModule,
  portalModule,
  probesModule,
  metricsModule,
];

/** The protocol's routes are named under `oauth`. */
export const RESERVED_NAMES = ['oauth', 'demo', ...BUILT_IN_MODULES.map(({ name }) => name)];
