// Password hashes run in Node's pool of four threads, which signing and DNS lookups also need. So only a few may run at
// once, and only so many may wait. Like the pool, the queue is shared by the whole process.
const MAX_RUNNING = 2;
const MAX_WAITING = 100;

/** Too many hashes are waiting. The password was not checked, so the request gets 503. */
export class Overloaded extends Error {
  override name = 'Overloaded';
  readonly status = 503;
}

let running = 0;
const waiting: (() => void)[] = [];

export async function queueHash<Result>(hash: () => Promise<Result>): Promise<Result> {
  if (waiting.length >= MAX_WAITING) throw new Overloaded('too many passwords are waiting to be checked');
  if (running < MAX_RUNNING) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await hash();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}
