// The provider says that a request is invalid. These find out exactly why, and what to change.
import { Refusal } from '../../../platform/http/refusal.js';
import type { Failure } from '../call.js';
import type { ProviderDeps } from '../deps.js';
import { explainClient } from './client.js';
import { causeOf, type Explainer, type Explanation } from './explanation.js';
import { explainGrant } from './grant.js';
import { explainRedirect } from './redirect.js';
import { explainRequest } from './request.js';
import { explainUserinfo } from './userinfo.js';
import { explainWording } from './wording.js';

const EXPLAINERS: Explainer[] = [
  explainRedirect,
  explainClient,
  explainGrant,
  explainUserinfo,
  explainWording,
  explainRequest,
];

export async function explain(deps: ProviderDeps, failure: Failure): Promise<Refusal> {
  const { error, client } = failure;
  let found: Explanation | undefined;
  for (const explainer of EXPLAINERS) found ??= await explainer(failure, deps);
  return new Refusal(
    error.status,
    found?.error ?? error.error,
    found?.description ?? error.error_description ?? error.error,
    {
      detail: found?.cause ?? found?.description ?? causeOf(error),
      fix: found?.fix,
      clientId: client?.id,
    },
  );
}
