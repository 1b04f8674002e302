// Runs before each test file. A worker loads the code once and then runs many files, so a file must leave nothing behind.
import { afterAll, vi } from 'vitest';
import { cleanUpAfterFile } from './lifetime.js';
import { reuseRsaKeys } from './slow-crypto.js';

reuseRsaKeys();

afterAll(async () => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  await cleanUpAfterFile();
});
