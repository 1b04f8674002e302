// RFC 9457
import { STATUS_CODES } from 'node:http';
import type { Context } from 'koa';
import { z } from 'zod';
import type { Refusal } from './refusal.js';
import { requestId } from './request-log.js';

export const PROBLEM_TYPE = 'application/problem+json';

export const problemSchema = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int().min(400).max(599),
  detail: z.string().describe('The cause and the fix, for a person'),
  code: z.string().describe('For a program, such as invalid_request, not_found or conflict'),
  errors: z
    .array(z.object({ field: z.string(), message: z.string() }))
    .optional()
    .describe('Where single fields are at fault'),
  requestId: z.string().describe("Finds the request in the server's log"),
});

export function sendProblem(ctx: Context, { status, code, message, options }: Refusal): void {
  ctx.status = status;
  ctx.body = {
    type: 'about:blank',
    title: STATUS_CODES[status] ?? 'Error',
    status,
    detail: message,
    code,
    errors: options.problems,
    requestId: requestId(ctx),
  } satisfies z.output<typeof problemSchema>;
  ctx.type = PROBLEM_TYPE;
}
