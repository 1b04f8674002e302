import type { TokenEndpointGrantContext } from 'oidc-provider';
import { checkDpopRequired, type DPoPValidationResult, validateDpop } from 'oidc-provider/lib/helpers/grants.js';

export type TokenStep = (ctx: TokenEndpointGrantContext) => Promise<void>;

/** The request's proof, if it has one. Whether it is a replay is checked when the token is bound to it. */
export async function checkDpop(ctx: TokenEndpointGrantContext): Promise<DPoPValidationResult | undefined> {
  const proof = await validateDpop(ctx.oidc.provider, ctx);
  checkDpopRequired(ctx.oidc.provider, ctx, proof);
  return proof;
}
