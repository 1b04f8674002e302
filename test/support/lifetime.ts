import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inject, onTestFinished } from 'vitest';

const leftovers = [];

/** Runs every clean-up, even after one has failed, because the worker goes on to the next file. */
export async function cleanUpAfterFile() {
  const failures = [];
  for (const cleanUp of leftovers.splice(0).reverse()) {
    try {
      await cleanUp();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw new AggregateError(failures, 'A clean-up failed.');
}

/** Cleans up after the running test, or after the file if none is running. */
export function afterwards(cleanUp) {
  try {
    onTestFinished(cleanUp);
  } catch {
    leftovers.push(cleanUp);
  }
}

/** For a server that a support module starts as it loads. The module is loaded once, so the server must outlive the file. */
export async function untilWorkerEnds(start) {
  const before = leftovers.length;
  const started = await start();
  leftovers.length = before;
  return started;
}

export function scratchFolder(files = {}) {
  const folder = mkdtempSync(join(inject('scratch'), 't'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}
