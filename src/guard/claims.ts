import { type Binding, bindingFault } from '../caller/binding.js';
import type { GuardRequest, Identified } from './adapter.js';
import { GuardError } from './guard-error.js';

export type Claims = Record<string, unknown>;

/** `https://api.example` and `https://api.example/` are one resource. */
export function spellingsOf(audience: string): string[] {
  const url = URL.parse(audience);
  return url && url.href === `${url.origin}/` ? [audience, url.origin, url.href] : [audience];
}

/** The caller that verified claims describe, if this request may use them. */
export function identifyBy(claims: Claims, request: GuardRequest): Identified {
  const caller = { address: request.address, userAgent: request.header('user-agent') };
  const fault = bindingFault(claims.binding as Binding | undefined, caller);
  if (fault) {
    throw new GuardError(
      401,
      fault,
      `The token was issued for another ${fault === 'address_mismatch' ? 'address' : 'user agent'}.`,
    );
  }

  const text = (value: unknown): string | undefined => (typeof value === 'string' && value ? value : undefined);
  const texts = (values: unknown): string[] =>
    Array.isArray(values) ? values.flatMap((value) => text(value) ?? []) : [];
  const id = text(claims.sub);
  if (!id) throw new GuardError(401, 'token_invalid', 'The token has no subject.');
  return {
    id,
    identity: text(claims.email) ?? text(claims.preferred_username) ?? text(claims.username),
    roles: texts(claims.roles),
    scopes: texts(text(claims.scope)?.split(' ') ?? claims.scope),
    details: claims,
    clientId: text(claims.client_id),
  };
}
