import { z } from 'zod';
import { clientId } from '../../core/clients/settings.js';
import { invalidField, type OperationDeps, operation } from '../../core/operations/operation.js';
import type { Resource } from '../../core/resources/resources.js';
import { resourceFields } from '../../core/resources/settings.js';
import { saveResource } from '../../core/resources/store.js';
import { issuerOf } from '../../core/settings/schema.js';
import { requireStore } from '../../core/users/lookup.js';
import { isBuiltInScope } from '../../guard/identity-scopes.js';
import type { Transaction } from '../../platform/database/database.js';
import { createSite } from '../../platform/http/site.js';
import type { Row } from './columns.js';
import { acceptClients, commitImport, counts, dryRun, notes, storeClients } from './import-steps.js';
import { MEZZIO_COLUMNS, toClients, toScopes, toUserRow } from './mezzio.js';
import { createReport, option, requireNoProblems } from './report.js';
import { readRows } from './rows.js';
import { withStagedUsers } from './staged-users.js';
import { encodingName } from './text.js';
import { toImportedUser } from './user-rows.js';

export const importMezzio = operation({
  summary: 'Import the users, clients and scopes of mezzio-authentication-oauth2 from CSV, all or none',
  access: 'write',
  route: 'POST /imports/mezzio',
  file: { reads: ['oauth_scopes', 'oauth_clients', 'oauth_users'] },
  input: z.strictObject({
    dryRun,
    encoding: encodingName,
    resource: resourceFields.shape.id.optional().describe('The API that gets the scopes. Left out, the default one'),
    implicit: z
      .union([z.string().transform((ids) => ids.split(/\s+/).filter(Boolean)), z.array(z.string())])
      .pipe(z.array(clientId))
      .default([])
      .describe('The clients that keep the implicit grant'),
  }),
  output: z.object({
    users: counts,
    clients: counts,
    scopes: counts,
    resource: z.string(),
    dryRun: z.boolean(),
    notes,
  }),
  note: (input, result) => ({ details: { ...input, ...result, notes: undefined } }),

  async run(deps, { dryRun, encoding, resource: named, implicit }, { read, progress, commit }) {
    requireStore(deps);
    const { database, settings } = deps;
    const reports = {
      oauth_scopes: createReport('oauth_scopes'),
      oauth_clients: createReport('oauth_clients'),
      oauth_users: createReport('oauth_users'),
    };
    const rowsOf = (table: keyof typeof reports): AsyncIterable<Row[]> =>
      readRows(read(table), MEZZIO_COLUMNS[table], reports[table], encoding);

    const scopes = toScopes(await all(rowsOf('oauth_scopes')), reports.oauth_scopes);
    const plan = planResource(deps, named, scopes);
    const needsHttps = issuerOf(settings).startsWith('https:');
    const clientRows = await all(rowsOf('oauth_clients'));
    const clients = toClients(clientRows, { scopes, implicit, needsHttps }, reports.oauth_clients);
    const resources = {
      ...deps.resources,
      all: [...deps.resources.all, plan.resource],
      scopes: new Set([...deps.resources.scopes, ...plan.resource.scopes.keys()]),
    };
    const accepted = await acceptClients({ ...deps, resources }, clients, reports.oauth_clients);
    const clientIds = clients.map(({ id }) => id);
    const unknownId = implicit.find((id) => !clientIds.includes(id));
    if (unknownId) reports.oauth_clients.problem(0, `There is no client ${unknownId} to keep the implicit grant.`);

    return withStagedUsers({ database, report: reports.oauth_users, progress }, async (staged) => {
      await staged.load(rowsOf('oauth_users'), (row) => toImportedUser(toUserRow(row), reports.oauth_users));
      return commitImport({ database, commit }, dryRun, async (on) => {
        const users = await staged.check(on, [...clientIds, ...settings.clients.map(({ client_id }) => client_id)]);
        requireNoProblems(...Object.values(reports));
        if (!dryRun) {
          await staged.store(on);
          if (plan.added.length > 0) await storeScopes(on, plan);
          await storeClients(on, accepted);
        }
        return {
          users,
          clients: { imported: accepted.length, skipped: clients.length - accepted.length },
          scopes: { imported: plan.added.length, skipped: scopes.length - plan.added.length },
          resource: plan.resource.id,
          dryRun,
          notes: [...Object.values(reports).flatMap((report) => report.notes()), ...differences(deps, plan)],
        };
      });
    });
  },
});

async function all(batches: AsyncIterable<Row[]>): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const batch of batches) for (const row of batch) rows.push(row);
  return rows;
}

interface Plan {
  /** The resource, with the scopes that the import adds to it. */
  resource: Resource;
  added: string[];
  isDefault: boolean;
}

/** The old clients name no resource, so their scopes belong on the default one. */
function planResource({ resources, settings }: OperationDeps, named: string | undefined, scopes: string[]): Plan {
  const { fallback, admin, issuer } = resources;
  const id = named ?? (fallback.source === 'server' ? createSite(issuerOf(settings)).url('/api') : fallback.id);
  const known = resources.find(id);
  const added = scopes.filter((scope) => !isBuiltInScope(scope) && !known?.scopes.has(scope));
  if (known && known.source !== 'operator' && (added.length > 0 || known === admin)) {
    const fix =
      known.source === 'settings' ? `Add these to its scopes in the settings: ${added.join(' ')}. Or name` : 'Name';
    throw invalidField('resource', `${known.id} cannot be changed from here. ${fix} another resource`);
  }
  const isFirst = resources.all.every(({ source, scopes }) => source === 'server' && scopes.size === 0);
  const described = new Map(added.map((scope) => [scope, scope]));
  const resource = { ...issuer, id: known?.id ?? id, introspectors: [], scopes: described };
  return { resource, added, isDefault: isFirst || known === fallback };
}

async function storeScopes(on: Transaction, plan: Plan): Promise<void> {
  const { resource, added, isDefault } = plan;
  const scopes = Object.fromEntries(added.map((scope) => [scope, `Use the permission “${scope}”`]));
  await saveResource(on, resource.id, (old) =>
    resourceFields.parse({ id: resource.id, default: isDefault, ...old, scopes: { ...scopes, ...old?.scopes } }),
  );
}

function differences({ settings: { tokens } }: OperationDeps, { resource, added, isDefault }: Plan): string[] {
  const seconds = `${tokens.accessTtl}, ${tokens.refreshIdleTtl} and ${tokens.codeTtl} seconds`;
  return [
    ...(added.length > 0
      ? [
          'The old scopes have no descriptions for the consent page. Add them in the console, or with: grantry scopes set',
        ]
      : []),
    ...(isDefault
      ? []
      : [`${resource.id} is not the default resource. Make it so, or have the clients send it as "resource".`]),
    'Every client may ask for every scope, as before, and one that names none now gets them all. Narrow each to what it needs.',
    "A user's id, and so the sub claim, is their username. The numeric ids were left out, and nobody has an email.",
    `The implicit grant is off, except for the clients that you name with ${option('implicit')}.`,
    'Tokens of the old server do not work here, so users authorize once more.',
    `Access tokens, refresh tokens and codes last ${seconds} here. The old defaults were a day, a month and 10 minutes.`,
  ];
}
