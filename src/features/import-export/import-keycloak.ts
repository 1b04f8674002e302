import { z } from 'zod';
import { operation } from '../../core/operations/operation.js';
import { isReservedScope } from '../../core/resources/admin-scopes.js';
import { issuerOf } from '../../core/settings/schema.js';
import { requireStore } from '../../core/users/lookup.js';
import { acceptClients, commitImport, counts, importing, notes, storeClients } from './import-steps.js';
import { createReport, requireNoProblems } from './report.js';
import { withStagedUsers } from './staged-users.js';
import { stageUsers, userOptions } from './user-files.js';
import { keycloak } from './vendors/keycloak.js';
import { toClients } from './vendors/keycloak-clients.js';
import { reportRealm } from './vendors/keycloak-realm.js';

export const importKeycloak = operation({
  summary: "Import the users, clients, roles and groups of a Keycloak realm's export, all or none",
  access: 'write',
  route: 'POST /imports/keycloak',
  file: { reads: ['export'] },
  input: importing.input.extend(userOptions),
  output: z.object({ users: counts, clients: counts, dryRun: z.boolean(), notes }),
  note: (input, result) => ({ details: { ...input, ...result, notes: undefined } }),

  run(deps, { dryRun, ...options }, { read, progress, commit }) {
    requireStore(deps);
    const { database, settings, resources, openKeyring } = deps;
    const [report, clientReport] = [createReport(), createReport(undefined, { complete: true })];
    clientReport.countIn('Client');

    return withStagedUsers({ database, report, progress }, async (staged) => {
      const reader = keycloak.open({ report, read, realm: options.realm });
      await stageUsers({ ...options, bytes: read('export'), read, report, staged, openKeyring }, reader);
      requireNoProblems(report);

      const scopes = [...resources.scopes].filter((scope) => !isReservedScope(scope));
      const needsHttps = issuerOf(settings).startsWith('https:');
      const clients = await toClients(
        reader.realm,
        { scopes, needsHttps, withDisabledAccount: reader.withDisabledAccount },
        clientReport,
      );
      const accepted = await acceptClients(deps, clients, clientReport);
      reportRealm(reader.realm, clientReport);
      const clientIds = [...clients.map(({ id }) => id), ...settings.clients.map(({ client_id }) => client_id)];

      return commitImport({ database, commit }, dryRun || clientReport.problems().length > 0, async (on) => {
        const users = await staged.check(on, clientIds);
        requireNoProblems(report, clientReport);
        if (!dryRun) {
          await staged.store(on);
          await storeClients(on, accepted);
        }
        const empty = users.imported + users.skipped === 0 ? [`The export has no users. ${reader.ifEmpty}`] : [];
        return {
          users,
          clients: { imported: accepted.length, skipped: clients.length - accepted.length },
          dryRun,
          notes: [...empty, ...report.notes(), ...clientReport.notes()],
        };
      });
    });
  },
});
