// What users have open: sessions here, and consents to clients.
import { z } from 'zod';
import { text } from '../config/values.js';
import { signInRecord } from '../users/sign-ins.js';
import { whichClient } from './client-rules.js';
import { listing, notFound, operation, pageOf } from './operation.js';
import { subjectOf, whichUser } from './user-rules.js';

const ofUser = { user: whichUser.user.optional().describe("Only this user's") };

const consentView = z.object({
  userId: z.string(),
  clientId: z.string(),
  resource: z.string(),
  scopes: z.array(z.string()),
  createdAt: z.string(),
});

export const SESSION_OPERATIONS = {
  'sessions list': operation({
    summary: 'List the sign-ins through the built-in pages, the newest first',
    access: 'read',
    route: 'GET /sessions',
    input: z.strictObject({ ...ofUser, ...listing }),
    output: pageOf(signInRecord),
    run: async (needs, { user, ...filter }) =>
      needs.signIns.list({ ...filter, userId: user && (await subjectOf(needs, user)) }),
  }),

  'sessions revoke': operation({
    summary: 'Sign one browser out, end the tokens that were got through it, and tell their clients',
    access: 'write',
    route: 'DELETE /sessions/:id',
    input: z.strictObject({ id: text.max(100) }),
    output: signInRecord.pick({ id: true, userId: true }),
    async run({ signIns, grants, notifyLogout }, { id }) {
      const ended = await signIns.end(id);
      if (!ended) throw notFound('No session has that id, or it has ended already.');
      await grants.revokeOfSignIns(ended.subject, [id]);
      await notifyLogout(ended);
      return { id, userId: ended.subject };
    },
    note: (_input, result) => ({ userId: result?.userId, details: { id: result?.id } }),
  }),

  'consents list': operation({
    summary: 'List what users have allowed clients',
    access: 'read',
    route: 'GET /consents',
    input: z.strictObject({
      ...ofUser,
      client_id: whichClient.client_id.optional().describe("Only this client's"),
      ...listing,
    }),
    output: pageOf(consentView),
    run: async (needs, { user, client_id, ...filter }) =>
      needs.consents.listAll({ ...filter, clientId: client_id, userId: user && (await subjectOf(needs, user)) }),
  }),

  'consents revoke': operation({
    summary: "Withdraw a user's consent to a client, and end its tokens for them",
    access: 'write',
    route: 'DELETE /users/:user/consents/:client_id',
    input: z.strictObject({ ...whichUser, ...whichClient }),
    output: consentView.pick({ userId: true, clientId: true }),
    async run(needs, { user, client_id: clientId }) {
      const userId = await subjectOf(needs, user);
      const hadConsent = await needs.consents.withdraw(userId, clientId);
      // A trusted client has tokens without one.
      if (!hadConsent && !(await needs.clients.findEvenIfDisabled(clientId))?.trusted) {
        throw notFound(`${user} has given no consent to ${clientId}. List the consents to see which there are.`);
      }
      return { userId, clientId };
    },
    note: ({ user, client_id }, result) => ({ userId: result?.userId, clientId: client_id, details: { user } }),
  }),
};
