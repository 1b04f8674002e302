// A module that lets an operator suspend a user for some hours. A suspended user cannot sign in or get new tokens.

import { defineModule } from 'grantry';

const COLUMNS = `user_id as "userId", reason, to_json(ends_at) #>> '{}' as "endsAt"`;

export default defineModule({
  name: 'suspensions',
  description: 'keep users out for a while',
  settings: (z) => ({ notifyUrl: z.url().optional() }),

  // The server deletes a row when its time is up, and when its user is deleted.
  migrations: new URL('migrations', import.meta.url),
  tables: { suspensions: { expires: 'ends_at', user: 'user_id' } },

  // Each operation is in the admin API, its OpenAPI document and the command line.
  operations({ z, operation, listing, pageOf }) {
    const suspension = z.object({ userId: z.string(), reason: z.string(), endsAt: z.string() });
    return {
      'suspensions list': operation({
        summary: 'List the suspended users',
        access: 'read',
        route: 'GET /suspensions',
        input: z.strictObject(listing),
        output: pageOf(suspension),
        async run({ database }, { search = '', after = '', limit }) {
          const items = await database.query(
            `select ${COLUMNS} from grantry.suspensions
             where ends_at > now() and strpos(user_id || ' ' || reason, $1) > 0 and user_id > $2
             order by user_id limit $3`,
            [search, after, limit],
          );
          return { items, next: items.length === limit ? items.at(-1).userId : null };
        },
      }),

      'suspensions create': operation({
        summary: 'Suspend a user',
        access: 'write',
        route: 'POST /suspensions',
        input: z.strictObject({
          userId: z.string().max(255).describe("The user's id"),
          reason: z.string().max(200).describe('What the user is told'),
          hours: z.coerce.number().int().min(1).max(8760).default(24).describe('For how long'),
        }),
        output: suspension,
        // The row, the job and the entry in the audit log are stored together, or not at all.
        run: ({ settings }, { userId, reason, hours }, { commit }) =>
          commit(async ({ query, enqueue }) => {
            const [stored] = await query(
              `insert into grantry.suspensions values ($1, $2, now() + make_interval(hours => $3))
               on conflict (user_id) do update set reason = $2, ends_at = excluded.ends_at returning ${COLUMNS}`,
              [userId, reason, hours],
            );
            if (settings.notifyUrl) await enqueue('suspensions.notify', stored);
            return stored;
          }),
        note: ({ userId, hours }) => ({ userId, details: { hours } }),
      }),

      'suspensions lift': operation({
        summary: 'End a suspension early',
        access: 'write',
        route: 'DELETE /suspensions/:userId',
        input: z.strictObject({ userId: z.string().describe("The user's id") }),
        output: suspension,
        run: ({ refuse }, { userId }, { commit }) =>
          commit(async ({ query }) => {
            const sql = `delete from grantry.suspensions where user_id = $1 returning ${COLUMNS}`;
            const [lifted] = await query(sql, [userId]);
            return lifted ?? refuse(404, 'That user is not suspended.');
          }),
        note: ({ userId }) => ({ userId }),
      }),
    };
  },

  screens: ({ list, form }) => [
    list('suspensions list', {
      title: 'Suspensions',
      lead: 'Users who cannot sign in or get tokens for a while.',
      empty: 'Nobody is suspended.',
      links: ({ link }) => [link('Suspend a user', 'suspensions create', {}, { look: 'primary' })],
      row: async ({ userId, reason, endsAt }, { link, person }) => ({
        User: await person(userId),
        Reason: reason,
        Ends: new Date(endsAt).toUTCString(),
        '': link('Lift', 'suspensions lift', { userId }),
      }),
    }),
    form('suspensions create', ({ section }) => ({
      title: 'Suspend a user',
      lead: 'They cannot sign in or get new tokens until the time is up.',
      parent: section('suspensions list'),
      fields: [
        { name: 'userId', label: 'User ID', required: true },
        { name: 'reason', label: 'Reason', hint: 'The user sees this.', required: true },
        { name: 'hours', label: 'Hours', hint: 'The default is 24.' },
      ],
      button: 'Suspend',
      done: () => 'The user is suspended.',
    })),
    form('suspensions lift', ({ section, query }) => ({
      title: 'Lift this suspension?',
      lead: 'The user can sign in again at once.',
      parent: section('suspensions list'),
      target: { userId: query.userId },
      button: 'Lift suspension',
      done: () => 'The suspension is lifted.',
    })),
  ],

  hooks: ({ database }) => ({
    async refuse({ user }) {
      if (!user) return undefined;
      const sql = 'select reason from grantry.suspensions where user_id = $1 and ends_at > now()';
      const [found] = await database.query(sql, [user.id]);
      return found && `This account is suspended: ${found.reason}`;
    },
  }),

  // A job that throws is retried, so a receiver that is down misses nothing.
  jobs: ({ settings }) => ({
    'suspensions.notify': {
      async run(suspension, { signal }) {
        const request = { method: 'POST', headers: { 'content-type': 'application/json' }, signal };
        const { ok, status } = await fetch(settings.notifyUrl, { ...request, body: JSON.stringify(suspension) });
        if (!ok) throw new Error(`the receiver answered ${status}`);
      },
    },
  }),
});
