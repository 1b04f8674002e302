// The lines of one turn of the event loop go out in one write, as a busy server would spend much of its time on more.
// Whole lines up to this size reach a pipe in one piece, also where workers share it.
const PIPE_BUFFER = 4096;

let waiting = '';
let bytes = 0;
let isWatchingExit = false;

function flush(): void {
  if (waiting) process.stdout.write(waiting);
  waiting = '';
  bytes = 0;
}

export function writeSoon(line: string): void {
  if (!isWatchingExit) process.on('exit', flush);
  isWatchingExit = true;
  const size = Buffer.byteLength(line);
  if (bytes + size > PIPE_BUFFER) flush();
  if (!waiting) setImmediate(flush);
  waiting += line;
  bytes += size;
}
