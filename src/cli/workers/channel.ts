// Questions and answers between the primary process and a worker.
import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';

/** A worker wants every worker's figures, and the primary asks each for its own. */
type Question = 'all metrics' | 'your metrics';

interface Peer extends Pick<EventEmitter, 'on' | 'off'> {
  send(message: object, done: () => void): unknown;
}

/** A peer that has gone is noticed by its exit, or by the time limit. */
export const tell = (peer: Peer, message: object): void => void peer.send(message, () => {});

/** Undefined if no answer comes in time. */
export function ask<Answer>(peer: Peer, question: Question, timeoutMs: number): Promise<Answer | undefined> {
  const id = randomUUID();
  return new Promise((resolve) => {
    const timer = setTimeout(finish, timeoutMs).unref();
    function finish(answer?: Answer): void {
      clearTimeout(timer);
      peer.off('message', listen);
      resolve(answer);
    }
    function listen(message: { answers?: string; answer?: Answer }): void {
      if (message?.answers === id) finish(message.answer);
    }
    peer.on('message', listen);
    tell(peer, { question, id });
  });
}

export function answer(peer: Peer, question: Question, find: () => Promise<unknown>): void {
  peer.on('message', async (message) => {
    if (message?.question === question)
      tell(peer, { answers: message.id, answer: await find().catch(() => undefined) });
  });
}
