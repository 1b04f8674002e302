import type { OperationName } from '../../operations/operations.js';
import type { Streams } from '../../transfer/streams.js';
import type { Sheet } from './sheet.js';
import type { Visit } from './visit.js';

/** Where a form leads after it has done its work. */
export interface Onward {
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
  show(visit: Visit): Promise<Sheet>;
  /** Is given only a form with this browser's CSRF token. */
  submit?(visit: Visit, form: URLSearchParams, read?: Streams['read']): Promise<Sheet | Onward | Download>;
}
