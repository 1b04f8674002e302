// The words with which a list describes a client: its kind, its state and its origin. None of them is stored. So that a
// search finds them, `labelsInSql` repeats each rule for the rows of grantry.clients.

import type { Settings } from '../settings/schema.js';
import { type ClientRecord, ownedClientRules } from './client.js';
import { DEVICE_CODE } from './grant-types.js';
import { WORKLOAD_IDENTITY } from './workload-identities.js';

export const KIND_LABELS = {
  web: 'Web app',
  public: 'Single-page or mobile app',
  service: 'Service',
  workload: 'Workload',
  device: 'Device',
  api: 'API',
};

export type ClientKind = keyof typeof KIND_LABELS;

const STATUS = {
  disabled: 'Disabled',
  stopped: 'Stopped',
  active: 'Active',
  approved: 'Approved',
  notApproved: 'Not approved',
  byOwner: 'Made by an owner',
  unverified: 'Unverified',
  admin: 'Admin API',
};

interface Described extends Pick<ClientRecord, 'source' | 'approved'> {
  grant_types: string[];
  token_endpoint_auth_method: string;
  disabled?: boolean;
  admin?: boolean;
}

export function kindOf({ grant_types: types, token_endpoint_auth_method: method }: Described): ClientKind {
  if (types.includes('authorization_code') || types.includes('implicit')) return method === 'none' ? 'public' : 'web';
  if (types.includes(DEVICE_CODE)) return 'device';
  if (types.length > 0 && method === WORKLOAD_IDENTITY) return 'workload';
  return types.length > 0 ? 'service' : 'api';
}

/** A portal app is stopped while the portal is off, or while it waits for an approval that it needs. */
export function statusLabels({ source, approved, disabled, admin }: Described, settings: Settings): string[] {
  const portal = ownedClientRules(settings);
  const isStopped = source === 'portal' && (!portal.enabled || (portal.approval && !approved));
  const origin = {
    operator: [],
    settings: ['Declared'],
    portal: [approved ? STATUS.approved : STATUS.notApproved],
    organization: [STATUS.byOwner],
    registration: [STATUS.unverified],
    document: [STATUS.unverified],
  }[source];
  return [
    disabled ? STATUS.disabled : isStopped ? STATUS.stopped : STATUS.active,
    ...origin,
    ...(admin ? [STATUS.admin] : []),
  ];
}

/** Every word that `labelsInSql` can give. */
export const LABELS = [...Object.values(KIND_LABELS), ...Object.values(STATUS)];

export function labelsInSql(settings: Settings): string[] {
  const { enabled, approval } = ownedClientRules(settings);
  const lists = (type: string): string => `metadata -> 'grant_types' ? '${type}'`;
  const redirects = `(${lists('authorization_code')} or ${lists('implicit')})`;
  return [
    `case when ${redirects} and metadata ->> 'token_endpoint_auth_method' = 'none' then '${KIND_LABELS.public}'
       when ${redirects} then '${KIND_LABELS.web}' when ${lists(DEVICE_CODE)} then '${KIND_LABELS.device}'
       when metadata -> 'grant_types' = '[]' then '${KIND_LABELS.api}'
       when metadata ->> 'token_endpoint_auth_method' = '${WORKLOAD_IDENTITY}' then '${KIND_LABELS.workload}' else '${KIND_LABELS.service}' end`,
    `case when metadata @> '{"disabled": true}' then '${STATUS.disabled}'
       when source = 'portal' and (not ${enabled} or (${approval} and not approved)) then '${STATUS.stopped}' else '${STATUS.active}' end`,
    `case when source = 'portal' and approved then '${STATUS.approved}' when source = 'portal' then '${STATUS.notApproved}'
       when source = 'organization' then '${STATUS.byOwner}' when source <> 'operator' then '${STATUS.unverified}' end`,
    `case when metadata @> '{"admin": true}' then '${STATUS.admin}' end`,
  ];
}
