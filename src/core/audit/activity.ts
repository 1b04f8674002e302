// Counts tokens, refusals and sign-ins by the hour, summed over all instances, for the console's charts.

import { z } from 'zod';
import { batched } from '../../platform/database/batch.js';
import type { Queryable } from '../../platform/database/database.js';
import { isoTime } from '../../platform/database/page.js';
import type { Logger } from '../../platform/log/logger.js';

const KINDS = ['tokens', 'refusals', 'signIns', 'failedSignIns'] as const;

export const activityHour = z.object({
  hour: z.string(),
  tokens: z.number(),
  refusals: z.number(),
  signIns: z.number(),
  failedSignIns: z.number(),
});

export interface Activity {
  count(kind: (typeof KINDS)[number]): void;
  /** Returns one row for each of the last hours, ending with the current hour. */
  read(hours: number): Promise<z.output<typeof activityHour>[]>;
  stop(): Promise<void>;
}

const THIS_HOUR = "date_trunc('hour', now(), 'UTC')";

export function createActivity(database: Queryable, log: Logger): Activity {
  const counts = new Map<string, number>();

  const batch = batched('the counts of activity', log, async () => {
    const taken = [...counts];
    await database.query(
      `insert into grantry.activity as old (at, kind, count)
       select ${THIS_HOUR}, key, value::bigint from jsonb_each_text($1::text::jsonb) where value <> '0' order by key
       on conflict (at, kind) do update set count = old.count + excluded.count`,
      [JSON.stringify(Object.fromEntries(taken))],
    );
    for (const [kind, count] of taken) counts.set(kind, (counts.get(kind) ?? 0) - count);
  });

  return {
    count(kind): void {
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
      batch.schedule();
    },
    async read(hours): ReturnType<Activity['read']> {
      await batch.flush();
      const sums = KINDS.map((kind) => `coalesce(sum(count) filter (where kind = '${kind}'), 0)::float8 as "${kind}"`);
      return database.query(
        `select ${isoTime('start')} as hour, ${sums}
         from generate_series(${THIS_HOUR} - make_interval(hours => $1 - 1), ${THIS_HOUR}, '1 hour') as start
         left join grantry.activity on at = start group by start order by start`,
        [hours],
      );
    },
    stop: batch.stop,
  };
}
