// Empties the outbox. Every instance does, and a lease keeps two from sending the same letter.

import type { Settings } from '../../core/settings/schema.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Web } from '../../platform/http/web.js';
import { describeError } from '../../platform/log/logger.js';
import { compose } from './compose.js';
import { renewLink } from './links.js';
import { type Claimed, claimLetters, postponeLetter, removeLetter } from './outbox.js';
import { hasMail } from './settings.js';
import { createTransport, NotSent } from './transport.js';

const BATCH = 5;
// An attempt ends well within its lease.
const ATTEMPT_MS = 45_000;
const LEASE = 60;
const LONGEST_PAUSE = 300;
// A relay thinks badly of a sender who keeps offering what it has rejected.
const LONGEST_PAUSE_AFTER_REJECTION = 3600;
// For what a command or another instance left behind.
const POLL_MS = 5000;
const GRACE_MS = 3000;

interface Delivery {
  /** Sends what is due. Nobody waits for it. */
  wake(): void;
  stop(): Promise<void>;
}

interface DeliveryDeps {
  settings: Settings;
  database: Queryable;

  web: Web;
}

export function startDelivery({ settings, database, web }: DeliveryDeps): Delivery {
  if (!hasMail(settings)) return { wake(): void {}, async stop(): Promise<void> {} };
  const { log, keyring, pages } = web;
  const send = createTransport(settings);
  const running = new Set<Promise<void>>();
  const sending = new Set<AbortController>();
  let [isDraining, isWanted, isStopped] = [false, false, false];

  function track(work: Promise<void>, complaint: string): void {
    const run: Promise<void> = work
      .catch((error) => log.warn({ cause: describeError(error).cause }, complaint))
      .finally(() => running.delete(run));
    running.add(run);
  }

  async function attempt({ id, letter }: Claimed): Promise<void> {
    if (!letter) throw new NotSent('it was sealed with a secret that this instance does not have');
    if ('link' in letter && !(await renewLink(database, letter.link, letter.token))) return;
    const controller = new AbortController();
    const deadline = setTimeout(() => controller.abort(), ATTEMPT_MS);
    sending.add(controller);
    try {
      await send(id, compose(pages, settings.branding, letter), controller.signal);
    } finally {
      clearTimeout(deadline);
      sending.delete(controller);
    }
    log.info({ mailId: id, kind: 'link' in letter ? letter.link : letter.notice }, 'mail sent');
  }

  async function deliver(claimed: Claimed): Promise<void> {
    const { id, attempts, secondsLeft } = claimed;
    try {
      await attempt(claimed);
    } catch (error) {
      const fields = { mailId: id, attempts, cause: describeError(error).cause };
      const failure = error instanceof NotSent ? error.failure : 'temporary';
      const longestPause = failure === 'rejected' ? LONGEST_PAUSE_AFTER_REJECTION : LONGEST_PAUSE;
      const retryIn = isStopped ? 0 : Math.min(2 ** (attempts - 1), longestPause);
      if (failure !== 'undeliverable' && retryIn + LEASE < secondsLeft) {
        log.warn({ ...fields, retryIn }, 'mail not sent yet');
        await postponeLetter(database, id, retryIn);
        if (retryIn * 1000 < POLL_MS) setTimeout(wake, retryIn * 1000 + 50).unref();
        return;
      }
      log.error(fields, 'mail dropped');
    }
    await removeLetter(database, id);
  }

  async function drain(): Promise<void> {
    try {
      while (isWanted && !isStopped) {
        isWanted = false;
        const due = await claimLetters(database, keyring, BATCH, LEASE);
        const results = await Promise.allSettled(due.map(deliver));
        for (const result of results) if (result.status === 'rejected') throw result.reason;
        isWanted ||= due.length === BATCH;
      }
    } finally {
      isDraining = false;
    }
  }

  // One drain at a time, so that a burst of requests opens no more than a batch of connections.
  function wake(): void {
    isWanted = true;
    if (isDraining || isStopped) return;
    isDraining = true;
    track(drain(), 'could not work through the outbox');
  }

  const timer = setInterval(wake, POLL_MS).unref();

  return {
    wake,
    async stop(): Promise<void> {
      isStopped = true;
      clearInterval(timer);

      // A letter that is cut off stays in the outbox.
      const impatience = setInterval(() => {
        for (const controller of sending) controller.abort();
      }, GRACE_MS);
      await Promise.all(running);
      clearInterval(impatience);
    },
  };
}
