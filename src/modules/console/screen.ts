import type { OperationName } from '../../operations/operations.js';
import type { Sheet } from './sheet.js';
import type { Visit } from './visit.js';

/** Where a form leads after it has done its work. */
export interface Onward {
  to: string;
  notice: string;
}

/** The console's way to one operation. */
export interface Screen {
  operation: OperationName;
  show(visit: Visit): Promise<Sheet>;
  /** Is given only a form with this browser's CSRF token. */
  submit?(visit: Visit, form: URLSearchParams): Promise<Sheet | Onward>;
}
