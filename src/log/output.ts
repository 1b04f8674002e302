// The lines of one turn of the event loop go out in one write, as a busy server would spend much of its time on more.
// Whole lines up to this size reach a pipe in one piece, also where workers share it.
const PIPE_BUFFER = 4096;

let waiting = '';
let isWatchingExit = false;

function flush(): void {
  if (waiting) process.stdout.write(waiting);
  waiting = '';
}

export function writeSoon(line: string): void {
  if (!isWatchingExit) process.on('exit', flush);
  isWatchingExit = true;
  if (waiting.length + line.length > PIPE_BUFFER) flush();
  if (!waiting) setImmediate(flush);
  waiting += line;
}
