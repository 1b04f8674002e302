// Takes a request through the checks of a real one, in their order, and stores nothing. Every decision here is made by
// a function that the real request calls too. This file only adds the words.

import { accountRefusal } from '../../core/access/account.js';
import { assessUser } from '../../core/access/assess.js';
import { ACCESS_REFUSALS, type AccessRefusal } from '../../core/access/rules.js';
import type { Client } from '../../core/clients/client.js';
import {
  hasSubjectCollision,
  type SubjectCollision,
  selectSubjectCollision,
} from '../../core/clients/subject-collision.js';
import { ADMISSION_REFUSALS } from '../../core/grants/admission.js';
import type { OperationDeps } from '../../core/operations/operation.js';
import {
  type AccessRequest,
  allowedScopes,
  canBeImpersonated,
  defaultScopes,
  scopeFault,
} from '../../core/resources/access.js';
import { narrowScopes } from '../../core/resources/requests.js';
import { type Resource, withImplied } from '../../core/resources/resources.js';
import { isEnrolled, mustGiveSecondFactor } from '../../core/users/assurance.js';
import { loginNameOf, type User } from '../../core/users/user.js';
import { namedOrganization, requireUserAccess } from '../../oauth/scopes.js';
import { Refusal } from '../../platform/http/refusal.js';
import { type Explanation, listOrNone, type Obstacle, type Outcome, type ScopeDecision } from './explanation.js';
import { type Asked, closedOutcome, openOutcome } from './outcome.js';

export interface Question {
  user: User;
  client: Client;
  resource: Resource;
  /** With none, the client asks for its default scopes. */
  scopes: readonly string[];
  organization?: string;
}

const sentence = (text: string): string => `${text.replace(/^./, (first) => first.toUpperCase())}.`;

export async function explain(deps: OperationDeps, question: Question): Promise<Explanation> {
  const { user, client, resource, scopes: named } = question;
  const access = { client, targets: [resource], forUser: true };
  const allowed = allowedScopes(access);
  const { scopes: kept } = narrowScopes(deps.resources, access, named);
  const scopes =
    kept.length > 0 ? kept.filter((scope) => allowed.includes(scope)) : defaultScopes(deps.resources, access);
  const inQuestion = named.length > 0 ? named : [...new Set([...resource.scopes.keys(), ...client.scopes])];
  const unavailable = inQuestion.flatMap((scope) => whyUnavailable(deps, access, scope) ?? []);

  const asked = { ...question, scopes };
  const refusal = clientObstacle(client) ?? requestObstacle(deps, asked) ?? (await accountObstacle(deps, asked));
  const result = refusal ? { refusal, outcomes: [] } : await applyRules(deps, asked);
  const refusedScopes = kept.filter((scope) => !allowed.includes(scope));
  return {
    user: { id: user.id, name: loginNameOf(user), roles: [...(user.roles ?? [])] },
    clientId: client.id,
    resource: resource.id,
    ...result,
    unavailable,
    remarks: result.refusal ? [] : await remarksOn(deps, question, result.outcomes, refusedScopes),
  };
}

function whyUnavailable({ resources }: OperationDeps, access: AccessRequest, scope: string): ScopeDecision | undefined {
  const fault = scopeFault(resources, access, scope);
  if (!fault) return undefined;
  const rule = access.client.scopes.includes(scope) ? 'not_of_resource' : 'not_in_client_list';
  const isDeclared = access.targets.some(({ scopes }) => scopes.has(scope));
  return {
    scope,
    granted: false,
    rule,
    reason: isDeclared ? "It is not in the client's scope list." : sentence(fault),
  };
}

function clientObstacle({ isOn, metadata, grantTypes }: Client): Obstacle | undefined {
  if (!isOn) {
    const reason = metadata.disabled ? 'The client is disabled.' : 'The app waits for approval, or the portal is off.';
    return { rule: 'client_off', reason };
  }
  const withoutUser = ['client_credentials', 'refresh_token'];
  if (grantTypes.some((type) => !withoutUser.includes(type))) return undefined;
  return { rule: 'no_user_grant', reason: "None of the client's grant types gives it a user's token." };
}

function requestObstacle({ resources }: OperationDeps, question: Question): Obstacle | undefined {
  const { client, resource, scopes, organization = '' } = question;
  const access = { client, targets: [resource], forUser: true };
  try {
    requireUserAccess(resources, access, scopes.length > 0 ? scopes : allowedScopes(access));
    namedOrganization(new URLSearchParams({ organization }), access, scopes);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { rule: 'invalid_request', reason: sentence(error.message) };
  }
  return scopes.length > 0
    ? undefined
    : { rule: 'invalid_request', reason: 'The client may have none of these scopes.' };
}

const ACCOUNT_REASONS = {
  inactive: 'The user is disabled.',
  no_role: 'The user has no role, and the setting requireRole is on.',
  no_admin: 'The scopes of the admin API need the role admin, which the user lacks.',
};

async function accountObstacle(
  { settings, database }: OperationDeps,
  { user, scopes }: Question,
): Promise<Obstacle | undefined> {
  const rule = accountRefusal(settings, user, scopes);
  if (rule) return { rule, reason: ACCOUNT_REASONS[rule] };
  const [stored] = await database.query<SubjectCollision>(`select ${selectSubjectCollision('$1')}`, [user.id]);
  if (stored && !hasSubjectCollision(settings, user.id, stored)) return undefined;
  return { rule: 'subject_collision', reason: sentence(ADMISSION_REFUSALS.subject_collision) };
}

function accessObstacle(rule: AccessRefusal, { metadata, allowedOrganizations }: Client): Obstacle {
  const limits: Partial<Record<AccessRefusal, readonly string[]>> = {
    role_not_allowed: metadata.allowedRoles,
    organization_not_allowed: allowedOrganizations,
  };
  return { rule, reason: sentence(ACCESS_REFUSALS[rule] + (limits[rule] ? `: ${listOrNone(limits[rule])}` : '')) };
}

async function applyRules(deps: OperationDeps, question: Question): Promise<Pick<Explanation, 'refusal' | 'outcomes'>> {
  const { user, client, resource, organization } = question;
  const scopes = withImplied([resource], question.scopes);
  const { options, closed, refusal } = await assessUser(
    deps,
    { client, resources: [resource], scopes, organization },
    user,
  );
  const given = (await deps.consents.list(user.id)).filter(({ clientId }) => clientId === client.id);
  const asked: Asked = { user, client, resource, scopes, named: question.scopes };

  const outcomes: Outcome[] = [];
  for (const option of options) {
    const wasAsked = given.some(({ organizationId }) => organizationId === (option.organization?.id ?? null));
    outcomes.push(await openOutcome(deps, asked, option, wasAsked));
  }
  for (const each of closed)
    outcomes.push(closedOutcome(asked, accessObstacle(each.refusal, client), each.organization));
  if (!refusal) return { outcomes };
  const obstacle = accessObstacle(refusal, client);
  const hasNoDetails = refusal === 'no_role_for_scopes' && closed.length === 0;
  return { refusal: obstacle, outcomes: hasNoDetails ? [closedOutcome(asked, obstacle)] : outcomes };
}

async function remarksOn(
  { settings, database }: OperationDeps,
  { user, client }: Question,
  outcomes: Outcome[],
  refusedScopes: string[],
): Promise<string[]> {
  const asksEachTime = client.metadata.redirect_uris.some((redirectUri) =>
    canBeImpersonated(client, { redirectUri, isImplicit: client.grantTypes.includes('implicit') }),
  );
  const remarks = [
    refusedScopes.length > 0 &&
      `A request that names ${refusedScopes.join(' or ')} is refused whole, with invalid_scope. This answer is for the rest.`,
    outcomes.filter(({ refusal }) => !refusal).length > 1 &&
      'The user picks one of these, unless the client sends the parameter organization.',
    (mustGiveSecondFactor(settings, user, client) || (await isEnrolled(database, user.id))) &&
      'The user has to sign in with a second factor.',
    !client.trusted &&
      asksEachTime &&
      'With a redirect URI that another program could claim, the user is asked for consent every time.',
    !client.trusted &&
      client.grantTypes.includes('password') &&
      'The password grant asks for no consent, and also gives the scopes that the user has declined.',
    "Hooks and an app's own consent step were not run. They can take away more.",
  ];
  return remarks.filter((remark) => remark !== false);
}
