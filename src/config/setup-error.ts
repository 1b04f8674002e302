/** A fault that the operator can mend. Its message names the cause and the fix, and is all that the CLI prints. */
export class SetupError extends Error {
  override name = 'SetupError';
}

export function listProblems(heading: string, problems: string[]): SetupError {
  return new SetupError([heading, ...problems.map((problem) => `  - ${problem}`)].join('\n'));
}

/** The code of a system or database error, such as `EADDRINUSE` or `23505`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
