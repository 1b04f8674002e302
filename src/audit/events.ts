import { describeError, type Logger } from '../log/logger.js';

export type SignInFailure = 'fields_missing' | 'wrong_credentials' | 'account_inactive' | 'no_role' | 'refused';

export type SessionFault = 'session_idle' | 'session_expired' | 'address_mismatch' | 'user_agent_mismatch';

export type RevocationReason =
  'client' | 'resource_deleted' | 'reuse' | 'consent_withdrawn' | 'user_inactive' | 'user_revoked' | 'client_deleted';

/** What happened, after it has been stored. No event holds a token, a key or a password. */
export interface Events {
  'signIn.succeeded': { userId: string; address: string };
  /** `userId` is known only if the password was right. What was typed as the name is left out: it can be a password. */
  'signIn.failed': { code: SignInFailure; userId?: string; address: string };
  'signIn.banned': { address: string; retryAfter: number };
  'session.ended': { code: SessionFault; address: string };
  'consent.given': { userId: string; clientId: string; scopes: readonly string[]; resources: readonly string[] };
  'consent.withdrawn': { userId: string; clientId: string };
  'token.issued': {
    grantType: string;
    clientId: string;
    userId?: string;
    grantId?: string;
    scopes: readonly string[];
    resource: string;
  };
  /** Once for a grant with all of its tokens, or for one token that a client got for itself. */
  'token.revoked': { reason: RevocationReason; clientId: string; userId?: string; grantId?: string };
  'token.reused': { kind: 'code' | 'refresh_token' | 'device_code'; clientId: string; userId: string; grantId: string };
  /** `cause` and `fix` are what the log says, which can be more than the caller was told. */
  'request.refused': { requestId: string; path: string; error: string; cause: string; fix?: string; clientId?: string };
}

export interface EventBus {
  /** Returns the function that removes the listener. */
  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => unknown): () => void;
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void;
}

type Listeners = { [Name in keyof Events]: Set<(event: Events[Name]) => unknown> };

/** Nobody waits for a listener, and one that throws is only logged. */
export function createEventBus(log: Logger): EventBus {
  const listeners: Listeners = {
    'signIn.succeeded': new Set(),
    'signIn.failed': new Set(),
    'signIn.banned': new Set(),
    'session.ended': new Set(),
    'consent.given': new Set(),
    'consent.withdrawn': new Set(),
    'token.issued': new Set(),
    'token.revoked': new Set(),
    'token.reused': new Set(),
    'request.refused': new Set(),
  };
  return {
    on(name, listener): () => void {
      if (!Object.hasOwn(listeners, name)) {
        throw new TypeError(`There is no event ${name}. The events are: ${Object.keys(listeners).join(', ')}.`);
      }
      listeners[name].add(listener);
      return () => void listeners[name].delete(listener);
    },
    emit(name, event): void {
      for (const listener of listeners[name]) {
        Promise.resolve(structuredClone(event))
          .then(listener)
          .catch((error) => log.error({ event: name, ...describeError(error) }, 'an event listener failed'));
      }
    },
  };
}
