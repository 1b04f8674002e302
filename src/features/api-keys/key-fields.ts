// The owner, name, scopes and resource of a key, which are checked alike for new and for imported keys.

import {
  hasSubjectCollision,
  type SubjectCollision,
  selectSubjectCollision,
} from '../../core/clients/subject-collision.js';
import { invalid, invalidField, type OperationDeps } from '../../core/operations/operation.js';
import { membershipsOf } from '../../core/organizations/membership.js';
import { lockOrganization, rolesIn } from '../../core/organizations/store.js';
import type { Resource, Resources } from '../../core/resources/resources.js';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { lookUpUser, noSuchUser, userName } from '../../core/users/lookup.js';
import type { Membership, User } from '../../core/users/user.js';
import type { Queryable } from '../../platform/database/database.js';
import { suggest } from '../../platform/settings/suggest.js';
import { text } from '../../platform/settings/values.js';
import { requireFittingOrganization } from './access.js';
import type { ApiKey } from './store.js';

/** An app names a user by `userId`. People type `user`, which may also be an email or a username. */
export const owner = {
  userId: userName.optional().describe("The owner's id"),
  user: userName.optional().describe("The owner's id, email or username"),
};
type Owner = { userId?: string; user?: string };

/** It is any text, because a user source has ids of its own. */
export const organization = text.max(255).optional();

export const description = {
  ...owner,
  organization: organization.describe('The id of the organization that the key is for'),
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

const notAMember = (organizationId: string): Error =>
  invalidField('organization', `names ${organizationId}, of which the owner is no member. Add them to it first`);

export async function findMembership(
  deps: OperationDeps,
  userId: string,
  id?: string,
): Promise<Membership | undefined> {
  if (id === undefined) return undefined;
  const [membership] = await membershipsOf(deps, userId, { among: [id] });
  if (!membership) throw notAMember(id);
  return membership;
}

/** Keeps a key's stored organization and membership from ending before the key is stored, which would miss it. */
export async function lockOrganizationOfKey(
  { users }: OperationDeps,
  transaction: Queryable,
  { userId, organizationId }: Pick<ApiKey, 'userId' | 'organizationId'>,
): Promise<void> {
  if (organizationId === null || users.organizations) return;
  await lockOrganization(transaction, organizationId);
  if (userId !== null && !(await rolesIn(transaction, organizationId, userId))) throw notAMember(organizationId);
}

/** A key is for one resource: the named one, or else the default or only one that has all of its scopes. */
export function accessOf(
  resources: Resources,
  { scopes: asked, resource: named, organization }: { scopes: string[]; resource?: string; organization?: string },
): { resource: Resource; scopes: string[] } {
  const scopes = [...new Set(asked)];
  const unknown = scopes.find((scope) => !resources.scopes.has(scope));
  if (unknown) throw invalid(`No resource declares the scope ${unknown}.${suggest(unknown, [...resources.scopes])}`);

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
  requireFittingOrganization(resource, organization);
  return { resource, scopes };
}
