// `grantry/guard`: middleware for an API. It needs no database, and loads neither pg nor oidc-provider.
export type { Adapter, GuardRequest, GuardUser } from './adapter.js';
export { type BearerOptions, bearer } from './bearer.js';
export { GuardError } from './guard-error.js';
export { type AuthenticateOptions, authenticate, requireScope } from './koa.js';
