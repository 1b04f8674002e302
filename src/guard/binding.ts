// Binds a token or a session to the address or user agent that first got it. This is a hurdle and not a proof: a thief
// can copy a user agent and may share an address.

import { randomBytes } from 'node:crypto';
import type { Context } from 'koa';
import { digest } from '../platform/crypto/digest.js';
import { addressOf, toNetwork } from '../platform/http/address.js';

export interface Caller {
  address?: string;
  userAgent?: string;
}

/** The claim `binding`. It holds salted hashes, so that a token does not reveal where its user is. */
export interface Binding {
  salt: string;
  address?: string;
  user_agent?: string;
}

type BindingFault = 'address_mismatch' | 'user_agent_mismatch';

export function callerOf(ctx: Context): Caller {
  return { address: addressOf(ctx), userAgent: ctx.request.get('user-agent') };
}

function hashesOf({ address = '', userAgent = '' }: Caller, salt: string): Required<Binding> {
  const hash = (value: string): string => digest(`${salt} ${value}`);
  return { salt, address: hash(toNetwork(address)), user_agent: hash(userAgent) };
}

export function bind(caller: Caller, to: readonly (keyof Caller)[]): Binding | undefined {
  if (to.length === 0) return undefined;
  const { salt, address, user_agent } = hashesOf(caller, randomBytes(12).toString('base64url'));
  return { salt, ...(to.includes('address') && { address }), ...(to.includes('userAgent') && { user_agent }) };
}

export function bindingFault(binding: Binding | undefined, caller: Caller): BindingFault | undefined {
  if (!binding) return undefined;
  const actual = hashesOf(caller, binding.salt);
  if (binding.address && binding.address !== actual.address) return 'address_mismatch';
  if (binding.user_agent && binding.user_agent !== actual.user_agent) return 'user_agent_mismatch';
  return undefined;
}
