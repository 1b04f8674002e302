import { existsSync } from 'node:fs';
import type { Route } from '../platform/http/routes.js';
import { VIEWS } from '../platform/views/module-files.js';
import type { Contributions } from './contributions.js';
import type { ModuleParts } from './module.js';
import type { Services } from './services.js';

export interface BuiltInModule extends ModuleParts<Services, Route> {
  contributes?(services: Services): Partial<Contributions>;
}

/** A module of ours. Its files are those that exist in `views/NAME/`. */
export function builtInModule(module: BuiltInModule): BuiltInModule {
  const folder = (path: string): URL | undefined =>
    [new URL(`${module.name}/${path}`, VIEWS)].find((url) => existsSync(url));
  return { views: folder(''), assets: folder('assets'), messages: folder('messages'), ...module };
}
