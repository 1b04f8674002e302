// Fills a database with copies of what one real code flow left in it.
import { createHash } from 'node:crypto';
import { CLIENT, SCOPE } from './fixtures.js';
import { query } from './servers.js';

const digestOf = (text) => `translate(rtrim(encode(sha256(convert_to(${text}, 'UTF8')), 'base64'), '='), '+/', '-_')`;

// Has no factor in common with a size, so that its multiples reach every row once, far apart.
export const STRIDE = 7919;

/** User `n` has one grant, of client `n` modulo the number of clients. */
export const refreshTokenOf = (n) => createHash('sha256').update(String(n)).digest('base64url');
export const clientIdOf = (n) => `client-${n}`;

export async function seed(url, { users, clients }) {
  const [user, grant, client] = ["md5('user' || n)", "md5('grant' || n)", `'client-' || n % ${clients}`];
  const token = digestOf('n::text');
  const ago = "now() - n * interval '1 second'";
  const each = (count, table) =>
    `from generate_series(0, ${count - 1}) as n, (select * from grantry.${table} limit 1) as model`;
  await query(
    `insert into grantry.clients (id, source, metadata) select ${client}, source, metadata ${each(clients, 'clients')};
     insert into grantry.client_secrets (id, client_id, digest, last_used_at)
       select ${client}, ${client}, digest, now() ${each(clients, `client_secrets where client_id = '${CLIENT.client_id}'`)};
     insert into grantry.users (id, email, email_key, name, password_hash)
       select ${user}, ${user} || '@example.com', ${user} || '@example.com', 'User ' || n, password_hash ${each(users, 'users')};
     insert into grantry.consents (subject, client_id, resource, scopes)
       select ${user}, ${client}, resource, scopes ${each(users, 'consents')};
     insert into grantry.grants (id, subject, client_id, scopes, resources, tokens_until, expires_at)
       select ${grant}, ${user}, ${client}, scopes, resources, ${ago}, expires_at ${each(users, 'grants')};
     insert into grantry.refresh_tokens (digest, first, latest, grant_id, payload)
       select ${digestOf(`left(${token}, 16)`)}, ${digestOf(token)}, ${digestOf(token)}, ${grant}, payload
       ${each(users, 'refresh_tokens')};
     insert into grantry.sign_ins (id, subject, address, user_agent, browser_digest, created_at, expires_at)
       select ${grant}, ${user}, address, user_agent, browser_digest, ${ago}, expires_at ${each(users / 10, 'sign_ins')};
     insert into grantry.audit_log (at, action, outcome, subject, details)
       select ${ago}, 'signIn.succeeded', 'done', ${user}, '{}' from generate_series(0, ${users - 1}) as n`,
    undefined,
    url,
  );
  await query('vacuum analyze', undefined, url);
}

/**
 * Makes as many organizations as `seed` has made users. Each user is a member of `each` of them, and user `n`'s grant is
 * for organization `n`. Every second organization allows only a listed app, which is the dearer policy to check.
 */
export async function seedOrganizations(url, { users, clients }, each) {
  const all = `from generate_series(0, ${users - 1}) as n`;
  const rules = { organization: 'required', scopeRoles: { [SCOPE]: ['viewer', 'editor'] } };
  await query(
    `insert into grantry.organizations (id, name, app_policy)
       select md5('org' || n), 'Company ' || n, case when n % 2 = 0 then 'all' else 'listed' end ${all};
     insert into grantry.organization_apps select md5('org' || n), 'client-' || n % ${clients}, 0 ${all} where n % 2 = 1;
     insert into grantry.memberships (organization_id, subject, roles)
       select md5('org' || (n + k * ${STRIDE}) % ${users}), md5('user' || n), '{editor}'
       ${all}, generate_series(0, ${each - 1}) as k;
     update grantry.grants set organization_id = md5('org' || n) ${all} where id = md5('grant' || n);
     update grantry.resources set definition = definition || '${JSON.stringify(rules)}'`,
    undefined,
    url,
  );
  // The update has left a dead row for each grant.
  await query('vacuum full grantry.grants', undefined, url);
  await query('vacuum analyze', undefined, url);
}

/** Grants that have run out, each with a refresh token. */
export function seedExpired(url, ids) {
  return query(
    `with made as (
       insert into grantry.grants (id, subject, client_id, scopes, resources, tokens_until, expires_at)
       select id, md5('user' || n), 'client-0', '{}', '{}', now() - interval '1 day', now() - interval '1 day'
       from unnest($1::text[]) with ordinality as given (id, n) returning id)
     insert into grantry.refresh_tokens (digest, grant_id, payload) select id, id, '{}' from made`,
    [ids],
    url,
  );
}
