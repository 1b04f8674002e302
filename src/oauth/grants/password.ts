import { epochSeconds } from '../../core/grants/time.js';
import type { SignIn } from '../../core/users/sign-in.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { GrantType } from '../token/issue.js';
import { customGrant } from './custom.js';

// The password grant (RFC 6749 §4.3), which RFC 9700 §2.4 forbids. It is here for clients that cannot be changed yet.

export function passwordGrant(signIn: SignIn): GrantType {
  return customGrant(async ({ params, address, clientId }) => {
    const result = await signIn({
      identity: params.get('username') ?? '',
      password: params.get('password') ?? '',
      address,
    });
    if (!result.failure)
      return { user: { ...result.user, authTime: epochSeconds(), amr: ['pwd'] }, credential: result.credential };
    if (result.failure === 'fields_missing')
      return { error: 'invalid_request', description: 'username and password are required' };
    if (result.failure !== 'banned') return { description: result.message };
    // §4.3.2: the endpoint must be protected against guessing.
    const headers = { 'Retry-After': String(result.retryAfter) };
    throw new Refusal(429, 'temporarily_unavailable', result.message, { headers, clientId });
  });
}
