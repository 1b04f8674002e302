import {
  type Additions,
  asRefusal,
  type ConsoleContext,
  type Download,
  type Screen,
} from '../../admin/console/context.js';
import { type Field, readFields, type Values } from '../../admin/console/fields.js';
import { formScreen } from '../../admin/console/form.js';
import type { Block, Link, PageModel } from '../../admin/console/page-model.js';
import { invalid } from '../../core/operations/operation.js';
import type { OperationName, ResultOf } from '../../core/operations/operations.js';
import { NO_STREAMS, type Streams } from '../../core/operations/streams.js';
import { MAX_BUFFERED_MB } from '../../platform/http/file-transfer.js';
import { Refusal } from '../../platform/http/refusal.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import type { Counts } from './import-steps.js';

interface Outcome {
  counts: Record<string, Counts>;
  notes?: string[];
}

interface Import<Name extends OperationName> {
  title: string;
  lead: string;
  fields: Field[];
  links?(screen: ConsoleContext): Link[];
  /** Builds the input of an operation that takes its file's content as a field. */
  inputOf?(read: Streams['read']): Promise<Values>;
  outcomeOf(result: ResultOf<Name>): Outcome;
}

export function fileField(name: string, label: string, hint?: string): Field {
  return { name, label, hint, type: 'file', required: true };
}

const DRY_RUN: Field = {
  name: 'dryRun',
  label: 'Dry run',
  type: 'checkbox',
  hint: 'Check everything, and change nothing.',
};

const ENCODING: Field = {
  name: 'encoding',
  label: 'Encoding',
  hint: 'Leave it empty for UTF-8 and UTF-16. Excel in Western Europe and the Americas saves plain CSV as windows-1252.',
};

function listOf(column: string, lines: string[]): Block[] {
  return lines.length > 0 ? [{ view: 'table', rows: lines.map((line) => ({ [column]: line })), empty: '' }] : [];
}

export function importScreen<Name extends OperationName>(operation: Name, spec: Import<Name>): Screen {
  const { title, fields } = spec;
  const lead = `${spec.lead} It is all or nothing, and what exists stays as it is. Over ${MAX_BUFFERED_MB} MB, use the command line.`;
  const formWith = async (screen: ConsoleContext, values: Values, above: Block[] = []): Promise<PageModel> => {
    const parent = screen.section(operation);
    const form = { title, lead, fields, values, above, parent, button: 'Import', done: (): string => '' };
    return { ...(await formScreen(operation, () => form).show(screen)), links: spec.links?.(screen) };
  };

  return {
    operation,
    takesFiles: true,
    show: (screen) => formWith(screen, { dryRun: true }),
    async submit(screen, posted, read = NO_STREAMS.read): Promise<PageModel> {
      const typed = fields.filter(({ type }) => type !== 'file');
      const [values] = readFields(typed, Object.fromEntries(typed.map(({ name }) => [name, posted.get(name) ?? ''])));
      const run = async (): Promise<ResultOf<Name>> =>
        screen.perform(operation, (await spec.inputOf?.(read)) ?? values, { read });
      const result = await run().catch((error) =>
        asRefusal(error instanceof SetupError ? invalid(error.message) : error),
      );
      if (result instanceof Refusal) {
        const [text = '', ...problems] = result.message.split('\n  - ');
        const above: Block[] = [{ view: 'note', tone: 'alert', text }, ...listOf('Problem', problems)];
        return { ...(await formWith(screen, values, above)), status: result.status };
      }
      const blocks = blocksOf(spec.outcomeOf(result), values.dryRun === true);
      if (!values.dryRun) return { title: 'The import is done', parent: screen.section(operation), blocks };
      const text = 'The dry run found no problem, and changed nothing. To import, send the form again.';
      return formWith(screen, { ...values, dryRun: false }, [{ view: 'note', text }, ...blocks]);
    },
  };
}

function blocksOf({ counts, notes = [] }: Outcome, isDryRun: boolean): Block[] {
  const rows = Object.entries(counts).map(([Kind, { imported, skipped }]) => ({
    Kind,
    [isDryRun ? 'Would be imported' : 'Imported']: imported.toLocaleString('en'),
    'There already': skipped.toLocaleString('en'),
  }));
  return [{ view: 'table', rows, empty: '' }, ...listOf('Left out or decided', notes)];
}

/** An export is a form and not a link, so that no other site can start one in an admin's name. */
function exportScreen(name: 'users' | 'clients', lead: string): Screen {
  const operation = `${name} export` as const;
  const addLinks = ({ link }: ConsoleContext): Additions => ({
    links: [link('Import', `${name} import`), link('Export', operation)],
  });
  const options: Field['options'] = [
    ['CSV', 'csv'],
    ['JSON lines', 'jsonl'],
  ];
  return {
    ...formScreen(operation, (screen) => ({
      title: `Export the ${name}`,
      lead: `${lead} Keep it as safe as the database.`,
      parent: screen.section(operation),
      fields: [{ name: 'format', label: 'Format', type: 'select', options }],
      button: 'Download',
      done: () => '',
    })),
    addsTo: { [`${name} list`]: addLinks },
    async submit(screen, posted): Promise<Download> {
      const format = posted.get('format') ?? undefined;
      return { name, format, work: (write) => screen.perform(operation, { format }, { write }) };
    },
  };
}

export const TRANSFER_SCREENS: Screen[] = [
  importScreen('users import', {
    title: 'Import users',
    lead: 'They keep their ids and passwords.',
    fields: [
      fileField(
        'users',
        'File',
        'CSV or JSON lines with email or username, password_hash, and optionally id, name, roles and active. Or an htpasswd file.',
      ),
      ENCODING,
      {
        name: 'allowAdmins',
        label: 'Allow admins',
        type: 'checkbox',
        hint: 'Users with the role admin can then manage this server.',
      },
      DRY_RUN,
    ],
    links: ({ link }) => [link('Import from mezzio', 'import mezzio')],
    outcomeOf: ({ notes, ...Users }) => ({ counts: { Users }, notes }),
  }),
  importScreen('clients import', {
    title: 'Import clients',
    lead: 'They keep their secrets. Create the resources of their scopes first.',
    fields: [fileField('clients', 'File', 'CSV or JSON lines, as an export has them.'), ENCODING, DRY_RUN],
    outcomeOf: ({ notes, ...Clients }) => ({ counts: { Clients }, notes }),
  }),
  {
    section: 'users list',
    ...importScreen('import mezzio', {
      title: 'Import from mezzio',
      lead: 'Give the tables of mezzio-authentication-oauth2 as CSV, each with its header.',
      fields: [
        ...['oauth_users', 'oauth_clients', 'oauth_scopes'].map((table) => fileField(table, table)),
        {
          name: 'resource',
          label: 'Resource',
          hint: 'The ID of the API that gets the scopes. Leave it empty for the default.',
        },
        {
          name: 'implicit',
          label: 'Clients that keep the implicit grant',
          type: 'words',
          hint: 'With spaces between.',
        },
        ENCODING,
        DRY_RUN,
      ],
      outcomeOf: ({ users, clients, scopes, resource, notes }) => ({
        counts: { Users: users, Clients: clients, [`Scopes of ${resource}`]: scopes },
        notes,
      }),
    }),
  },
  exportScreen('users', 'The file holds their password hashes.'),
  exportScreen('clients', 'The file has the clients that operators created, with the hashes of their secrets.'),
];
