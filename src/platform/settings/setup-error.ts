/** `message` is a whole sentence. */
export interface FieldProblem {
  field: string;
  message: string;
}

/** An error that the operator can fix. Its message names the cause and the fix, and is all that the CLI prints. */
export class SetupError extends Error {
  override name = 'SetupError';
  /** This is set if particular fields of an input are at fault. */
  problems?: FieldProblem[];
}

export function listProblems(heading: string, problems: string[]): SetupError {
  const shown = problems.length > 50 ? [...problems.slice(0, 50), `And ${problems.length - 50} more.`] : problems;
  return new SetupError([heading, ...shown.map((problem) => `  - ${problem}`)].join('\n'));
}

/** The code of a system or database error, such as `EADDRINUSE` or `23505`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
