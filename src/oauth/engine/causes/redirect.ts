import { forLog, uriDifference } from '../../../core/clients/uri-difference.js';
import type { Explainer } from './explanation.js';

export const explainRedirect: Explainer = ({ error, request, client }) => {
  const [, name] =
    /^(redirect_uri) did not match/.exec(error.error_description ?? '') ??
    /^(post_logout_redirect_uri) not registered/.exec(error.error_description ?? '') ??
    [];
  if (!client || (name !== 'redirect_uri' && name !== 'post_logout_redirect_uri')) return undefined;

  const given = request.params.get(name) ?? '';
  const difference = uriDifference(given, client.metadata[`${name}s`]);
  const fix = `Send a registered address exactly, or add this one to ${name}s of the client ${client.id}: ${forLog(given)}`;
  if (!difference) return { description: `this client has no ${name}s`, fix };
  return {
    description: `${name} differs from the registered one ${difference.kind}`,
    cause: `${name} differs from the registered one ${difference.exactly}`,
    fix,
  };
};
