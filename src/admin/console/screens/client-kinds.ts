// A kind is only a start for the form, and a word for the list. A client stores no kind.
import { DEVICE_CODE } from '../../../core/clients/grant-types.js';
import type { ResultOf } from '../../../core/operations/operations.js';
import type { Values } from '../fields.js';

export type Client = ResultOf<'clients create'>;

interface Kind {
  text: string;
  about: string;
  values: Values;
  /** The fields that are not folded away. */
  asks: string[];
}

const forUsers = { grant_types: ['authorization_code', 'refresh_token'], scope: 'openid profile email' };
const confidential = { token_endpoint_auth_method: 'client_secret_basic' };
const redirecting = ['client_name', 'redirect_uris', 'scope', 'trusted'];

export const KINDS = {
  web: {
    text: 'Web app',
    about: 'Signs users in, and keeps a secret on its server',
    values: { ...forUsers, ...confidential },
    asks: redirecting,
  },
  public: {
    text: 'Single-page or mobile app',
    about: 'Signs users in with PKCE, and has no secret',
    values: { ...forUsers, token_endpoint_auth_method: 'none' },
    asks: redirecting,
  },
  service: {
    text: 'Service',
    about: 'Calls APIs in its own name, with no user',
    values: { ...confidential, grant_types: ['client_credentials'] },
    asks: ['client_name', 'scope'],
  },
  device: {
    text: 'Device',
    about: 'A TV or a command line that shows a code',
    values: { ...forUsers, grant_types: [DEVICE_CODE, 'refresh_token'], token_endpoint_auth_method: 'none' },
    asks: ['client_name', 'scope'],
  },
  api: {
    text: 'API',
    about: 'Checks tokens and API keys, and gets none',
    values: { ...confidential, grant_types: [] },
    asks: ['client_name'],
  },
} satisfies Record<string, Kind>;

export function kindOf({ grant_types: types, token_endpoint_auth_method: method }: Client): Kind {
  if (types.includes('authorization_code') || types.includes('implicit')) {
    return method === 'none' ? KINDS.public : KINDS.web;
  }
  if (types.includes(DEVICE_CODE)) return KINDS.device;
  return types.length > 0 ? KINDS.service : KINDS.api;
}

export const titleOf = (client: Client): string => client.client_name ?? client.client_id;

export const usesSecret = (client: Client): boolean => client.token_endpoint_auth_method.startsWith('client_secret');
