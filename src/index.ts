export type { AuthorizationRequest, AuthorizeMiddleware, SignedInUser } from './authorize/request.js';
export { type AuthorizationServerOptions, createAuthorizationServer } from './server/create.js';
export type { AuthorizationServer } from './server/interface.js';
export type { User, UserSource } from './users/user.js';
