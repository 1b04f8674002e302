import { adminApiModule } from '../admin/api/module.js';
import { consoleModule } from '../admin/console/module.js';
import { accountModule } from '../features/account/module.js';
import { consentModule } from '../features/consent/consent.js';
import { deviceModule } from '../features/device/device.js';
import { upstreamModule } from '../features/federation/module.js';
import { signInModule } from '../features/login/module.js';
import { mailModule } from '../features/mail/module.js';
import { factorsModule } from '../features/mfa/module.js';
import { metricsModule } from '../features/monitoring/metrics-route.js';
import { probesModule } from '../features/monitoring/probes.js';
import { portalModule } from '../features/portal/module.js';
import type { BuiltInModule } from '../modules/built-in.js';
import { coreModule } from '../modules/core.js';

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
