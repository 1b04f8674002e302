import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, inject, onTestFinished } from 'vitest';

const leftovers = [];
afterAll(async () => {
  for (const cleanUp of leftovers.reverse()) await cleanUp();
});

/** Cleans up after the running test, or after the file if none is running. */
export function afterwards(cleanUp) {
  try {
    onTestFinished(cleanUp);
  } catch {
    leftovers.push(cleanUp);
  }
}

export function scratchFolder(files = {}) {
  const folder = mkdtempSync(join(inject('scratch'), 't'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}
