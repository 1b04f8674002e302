import type { ConsoleContext, Screen } from '../context.js';
import type { Block, PageModel } from '../page-model.js';
import { auditList } from './audit.js';
import { chartsOf } from './charts.js';

const DAY = { period: '24 hours', hours: 24, step: 1 };
const WEEK = { period: '7 days', hours: 7 * 24, step: 6 };

export const overview: Screen = {
  operation: 'audit activity',
  menu: { label: 'Overview', group: 'main' },
  async show(visit): Promise<PageModel> {
    const { period, hours, step } = visit.query.range === '7d' ? WEEK : DAY;
    const { items } = await visit.perform('audit activity', { hours });
    const clients = await visit.perform('clients list', { limit: 1 });
    const ranges = [
      { ...visit.link(DAY.period, 'audit activity'), current: hours === DAY.hours },
      { ...visit.link(WEEK.period, 'audit activity', { range: '7d' }), current: hours === WEEK.hours },
    ];
    return {
      title: 'Overview',
      lead: visit.issuer,
      blocks: [
        clients.items.length === 0 && firstSteps(visit),
        { ...chartsOf(items, step, period), heading: 'Activity', links: ranges },
        await auditList.excerpt(visit, {}, { heading: 'Latest events', empty: 'Nothing has happened yet.' }),
      ],
    };
  },
};

function firstSteps({ link, settings }: ConsoleContext): Block {
  return {
    view: 'tasks',
    heading: 'First steps',
    lead: 'No app uses this server yet.',
    tasks: [
      {
        ...link('Create a client', 'clients create', {}, { look: 'primary' }),
        about: 'A client is an app that signs users in or asks for tokens. You get its settings, ready to paste.',
      },
      {
        ...link('Create a resource', 'resources create'),
        about: 'If you have an API, describe it and its scopes, so that tokens can be made out to it.',
      },
      !settings.userSource && { ...link('Create a user', 'users create'), about: 'Add the people who will sign in.' },
    ],
  };
}
