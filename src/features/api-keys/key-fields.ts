// The owner, name, scopes and resource of a key, which are checked alike for new and for imported keys.

import {
  hasSubjectCollision,
  type SubjectCollision,
  selectSubjectCollision,
} from '../../core/clients/subject-collision.js';
import { invalid, type OperationDeps } from '../../core/operations/operation.js';
import type { Resources } from '../../core/resources/resources.js';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { lookUpUser, noSuchUser, userName } from '../../core/users/lookup.js';
import type { User } from '../../core/users/user.js';
import { suggest } from '../../platform/settings/suggest.js';
import { text } from '../../platform/settings/values.js';
import type { ApiKey } from './store.js';

/** An app names a user by `userId`. People type `user`, which may also be an email or a username. */
export const owner = {
  userId: userName.optional().describe("The owner's id"),
  user: userName.optional().describe("The owner's id, email or username"),
};
type Owner = { userId?: string; user?: string };

export const description = {
  ...owner,
  name: text.max(100).default('API key'),
  scopes: scopeList.default([]),
  resource: text.optional(),
};

export async function findOwner(deps: OperationDeps, given: Owner): Promise<User & { vouched: boolean }> {
  const { userId, user: typed } = given;
  const name = userId ?? typed;
  if (!name || (userId && typed)) throw invalid('Name the owner, with either user or userId.');
  // `user` is typed by a person, also in the console, so it is not assumed to be an id.
  const found = await (typed ? lookUpUser({ ...deps, prefersIds: false }, typed) : deps.users.find(name));
  const user = found ?? (deps.trustsUserIds && userId ? { id: userId } : undefined);
  if (!user) throw noSuchUser(name);
  const [stored] = await deps.database.query<SubjectCollision>(`select ${selectSubjectCollision('$1')}`, [user.id]);
  if (!stored || hasSubjectCollision(deps.settings, user.id, stored))
    throw invalid("The user's id is also a client's id, which an API could not tell apart.");
  return { ...user, vouched: !found };
}

/** A key is for one resource: the named one, or else the default or only one that has all of its scopes. */
export function accessOf(resources: Resources, asked: string[], named?: string): Pick<ApiKey, 'resource' | 'scopes'> {
  const scopes = [...new Set(asked)];
  const declared = resources.all.flatMap((resource) => [...resource.scopes.keys()]);
  const unknown = scopes.find((scope) => !declared.includes(scope));
  if (unknown) throw invalid(`No resource declares the scope ${unknown}.${suggest(unknown, declared)}`);

  const target = named === undefined ? undefined : resources.find(named);
  if (named !== undefined && !target) throw invalid(`There is no resource ${named}.`);
  const fitting = (target ? [target] : resources.all).filter((resource) =>
    scopes.every((scope) => resource.scopes.has(scope)),
  );
  if (!fitting[0]) throw invalid('A key is for one resource, and these scopes are not all of it. Make a key for each.');

  const checkable = fitting.filter(({ introspectors }) => introspectors.length > 0);
  const [resource, another] = checkable.includes(resources.fallback) ? [resources.fallback] : checkable;
  if (!resource) {
    throw invalid(
      `No API could check a key for ${fitting[0].id}. Declare the API under resources, with its client among the introspectors.`,
    );
  }
  if (another) throw invalid('Several resources have these scopes. Name one as the resource.');
  return { resource: resource.id, scopes };
}
