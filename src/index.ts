export type { ApiKey, NewApiKey } from './api-keys/api-key.js';
export type { Events } from './audit/events.js';
export type { AuthorizationRequest, AuthorizeMiddleware, SignedInUser } from './authorize/request.js';
export { type AuthorizationServerOptions, createAuthorizationServer } from './server/create.js';
export type { AuthorizationServer } from './server/interface.js';
export type { Hooks } from './users/hooks.js';
export { htpasswdUserSource } from './users/htpasswd-source.js';
export { type SqlUserSourceOptions, sqlUserSource } from './users/sql-source.js';
export type { User, UserSource } from './users/user.js';
