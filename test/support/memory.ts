import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

export function megabytesInUse() {
  collectGarbage();
  return process.memoryUsage().heapUsed / 1e6;
}
