// The options that are an app's code, and not settings.
import { GRANT_TYPES } from '../core/clients/grant-types.js';
import type { CustomGrants } from '../core/grants/custom-grants.js';
import type { Hooks } from '../core/users/hooks.js';
import type { BodyParsers } from '../platform/http/params.js';
import { SetupError } from '../platform/settings/setup-error.js';

export interface Extensions {
  hooks?: Hooks;
  /** Grant types of your own, by name. A client must list one in its `grant_types`. */
  grants?: CustomGrants;
  /** More formats for the bodies of protocol requests, by content type. */
  bodyParsers?: BodyParsers;
}

export function checkExtensions({ hooks = {}, grants = {}, bodyParsers = {} }: Extensions): void {
  // A misspelled hook would refuse nothing.
  const stray = Object.entries(hooks).find(
    ([name, hook]) => !['refuse', 'claims'].includes(name) || (hook && typeof hook !== 'function'),
  );
  if (stray) throw new SetupError(`hooks.${stray[0]} is not a hook. The hooks are the functions refuse and claims.`);

  for (const [name, handler] of Object.entries(grants)) {
    if (GRANT_TYPES.includes(name))
      throw new SetupError(`grants has ${name}, which is built in. Name yours by a URI of your own.`);
    if (typeof handler !== 'function') throw new SetupError(`grants needs a function for ${name}.`);
  }
  for (const [type, parser] of Object.entries(bodyParsers)) {
    if (!/^([\w.-]+\/|\+)[\w.+-]+$/.test(type) || typeof parser !== 'function') {
      throw new SetupError(
        `bodyParsers takes a function for each content type, such as application/xml or +xml. Correct ${type}.`,
      );
    }
  }
}
