import type { OperationName } from '../../core/operations/operations.js';
import type { Streams } from '../../core/operations/streams.js';
import type { ConsoleContext } from './context.js';
import type { PageModel } from './page-model.js';

/** Where a form leads after it has done its work. */
export interface Redirect {
  to: string;
  notice: string;
}

export interface Download {
  name: string;
  format?: string;
  work(write: Streams['write']): Promise<unknown>;
}

/** The console's way to one operation. */
export interface Screen {
  operation: OperationName;
  takesFiles?: boolean;
  show(visit: ConsoleContext): Promise<PageModel>;
  /** Is given only a form with this browser's CSRF token. */
  submit?(
    visit: ConsoleContext,
    form: URLSearchParams,
    read?: Streams['read'],
  ): Promise<PageModel | Redirect | Download>;
}
