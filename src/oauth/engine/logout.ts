import { type Client, linkTo } from '../../core/clients/client.js';
import { PATHS } from '../../core/paths.js';
import { toErrorPage } from './answers.js';
import type { CallProvider } from './call.js';

export interface LogoutRequest {
  client?: Client;
  /** One of the client's `post_logout_redirect_uris`. */
  redirectUri?: string;
  state?: string;
}

export type ValidateLogout = (params: URLSearchParams) => Promise<LogoutRequest>;

/** The provider checks an RP-initiated logout. Its answer, a form that submits itself unconfirmed, is thrown away. */
export function logoutValidator(callProvider: CallProvider): ValidateLogout {
  return async (params) => {
    const { refusal, client, oidc } = await callProvider({ method: 'GET', path: PATHS.logout, params });
    if (refusal) throw toErrorPage(refusal, linkTo(client));
    const { post_logout_redirect_uri: redirectUri, state } = oidc.params ?? {};
    return {
      client,
      redirectUri: typeof redirectUri === 'string' ? redirectUri : undefined,
      state: typeof state === 'string' ? state : undefined,
    };
  };
}
