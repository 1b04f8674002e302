import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { errorCode, SetupError } from '../settings/setup-error.js';

/** What a module brings to the pages. A folder is a file URL, or a path from the working directory. */
export interface ModuleFiles {
  /** Lower-case letters, digits and `-`. Its views, assets and messages are named under it. */
  name: string;
  /** A folder of EJS templates. `list.ejs` is the view `NAME/list`. */
  views?: string | URL;
  /** A folder of public files. `app.css` is the asset `NAME/app.css`. */
  assets?: string | URL;
  /** A folder with `en.json` and its translations. The key `title` is the message `NAME.title`. */
  messages?: string | URL;
  /** The view that goes round this module's views. The default is `core/layout`. */
  layout?: string;
}

/** Holds a folder for each built-in module: its templates, and beside them `assets/` and `messages/`. */
export const VIEWS = new URL('../../../views/', import.meta.url);

/** The paths of the files below a folder, by their names within it. Hidden ones are left out. */
export function filesIn(folder: string | URL | undefined, label: string): Map<string, string> {
  if (folder === undefined) return new Map();
  const root = folder instanceof URL ? fileURLToPath(folder) : folder;
  const walk = (directory: string, prefix: string): [string, string][] =>
    readdirSync(directory)
      .filter((name) => !name.startsWith('.'))
      .sort()
      .flatMap((name) => {
        const path = join(directory, name);
        return statSync(path).isDirectory() ? walk(path, `${prefix}${name}/`) : [[`${prefix}${name}`, path]];
      });
  try {
    return new Map(walk(root, ''));
  } catch (error) {
    throw new SetupError(`Cannot read ${label} at ${root} (${errorCode(error)}). It must be a folder.`);
  }
}
