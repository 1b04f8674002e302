import type { QueuedJob } from '../../platform/jobs/queue.js';
import { compose } from './compose.js';
import type { MailDeps } from './index.js';
import { renewLink } from './links.js';
import type { MailMessage } from './message.js';
import { createTransport, NotSent } from './transport.js';

/** Sends one message of the queue. */
export function mailJob({ settings, database, web }: MailDeps): QueuedJob<string> {
  const { log, keyring, pages } = web;
  const send = createTransport(settings);
  return {
    async run(sealed, { id, signal }): Promise<void> {
      const message = await keyring.open<MailMessage>('letter', sealed);
      if (!message) throw new NotSent('it was sealed with a secret that this instance does not have');
      if ('link' in message && !(await renewLink(database, message.link, message.token))) return;
      await send(id, compose(pages, settings.branding, message), signal);
      log.info({ mailId: id, kind: 'link' in message ? message.link : message.notice }, 'mail sent');
    },
    // A relay thinks badly of a sender who keeps offering what it has rejected.
    maxPause: (error) =>
      ({ temporary: 300, rejected: 3600, undeliverable: false as const })[
        error instanceof NotSent ? error.failure : 'temporary'
      ],
    log: { retried: 'mail not sent yet', dropped: 'mail dropped', fields: (_sealed, mailId) => ({ mailId }) },
  };
}
