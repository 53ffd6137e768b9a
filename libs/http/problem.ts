import { STATUS_CODES } from 'node:http';
import { FrameworkError, Rejection, unavailable, type ErrorCode } from '#messaging/internal';
import type { FastifyError, FastifyReply } from 'fastify';
import { z } from 'zod';
import { lingering } from './body.ts';

/** The status of each framework error that a client may see. Any other is an `internal-error`. */
export const statusOfCode: Partial<Record<ErrorCode, number>> = {
  'invalid-request': 400,
  unauthenticated: 401,
  forbidden: 403,
  'not-found': 404,
  'already-exists': 409,
  'conflicting-changes': 409,
  'concurrency-conflict': 409,
  'operation-refused': 409,
  deleted: 410,
  'version-mismatch': 412,
  'too-large': 413,
  'unsupported-media-type': 415,
  'idempotency-key-reused': 422,
  'unsupported-command': 422,
  'rate-limited': 429,
  unavailable: 503,
  'outcome-unknown': 503,
  'read-model-behind': 503,
  'subscription-overflow': 503,
  'updates-lost': 503,
};

/** The content type of an error. */
export const PROBLEM_JSON = 'application/problem+json; charset=utf-8';

/** An error as RFC 9457 has it. */
export const Problem = z.object({
  title: z.string(),
  status: z.int(),
  code: z.string().describe('Stable: this is what a program should go by.'),
  detail: z.string().optional(),
  details: z.unknown().optional(),
  errors: z.array(z.object({ path: z.string(), message: z.string() })).optional(),
  traceId: z.string().optional(),
});

export type Problem = z.infer<typeof Problem>;

/** The status of a business rejection. */
export function statusOfRejection({ conflict }: { conflict: boolean }): number {
  return conflict ? 409 : 422;
}

/** What a client is told of an error. Of a bug, that is only the trace id. */
export function problemOf(thrown: unknown, traceId: string | undefined): Problem {
  const refusal = fromFastify(thrown);
  const error = refusal ?? thrown;
  const problem = (status: number, fields: Omit<Problem, 'title' | 'status'>) =>
    ({ title: STATUS_CODES[status] ?? 'Error', status, ...fields, traceId }) satisfies Problem;
  if (error instanceof Rejection) {
    const { code, message: detail, details } = error as Rejection;
    return problem(statusOfRejection(error), { code, detail, details });
  }
  const usual = error instanceof FrameworkError ? statusOfCode[error.code] : undefined;
  const status = (refusal && chosenStatusOf(thrown)) ?? usual;
  if (!(error instanceof FrameworkError) || !status) {
    return problem(500, { code: 'internal-error' });
  }
  const { code, message: detail, details } = error;
  if (code !== 'invalid-request') return problem(status, { code, detail, details });
  const errors = (details?.errors as Problem['errors']) ?? [{ path: '', message: detail }];
  return problem(status, { code, detail, errors });
}

/** Answers with a problem, and the headers that go with its status. */
export function sendProblem(reply: FastifyReply, problem: Problem): void {
  if (problem.status === 503) reply.header('retry-after', '1');
  if (problem.status === 401) reply.header('www-authenticate', 'Bearer');
  reply.code(problem.status).type(PROBLEM_JSON);
  reply.send(lingering(reply, textOf(problem)));
}

/** A problem as JSON. */
export function textOf(problem: Problem): string {
  return JSON.stringify(problem);
}

/** The code for each status that Fastify or a plugin may refuse with. Others count as `invalid-request`. */
const codeOfStatus: Partial<Record<number, ErrorCode>> = {
  401: 'unauthenticated',
  403: 'forbidden',
  404: 'not-found',
  409: 'operation-refused',
  410: 'deleted',
  412: 'version-mismatch',
  413: 'too-large',
  415: 'unsupported-media-type',
  429: 'rate-limited',
};

/** The status that a plugin has given its error. Fastify's own go by their code. */
function chosenStatusOf(error: unknown): number | undefined {
  const { code, statusCode } = error as Partial<FastifyError>;
  return String(code).startsWith('FST_ERR_') ? undefined : statusCode;
}

// Only those of Fastify, its plugins and `http-errors`: an error from a handler's HTTP client may have
// a status code too.
function fromFastify(error: unknown): FrameworkError | undefined {
  if (!(error instanceof Error && 'statusCode' in error)) return undefined;
  const { code, statusCode, message, expose } = error as FastifyError & { expose?: unknown };
  if (code === 'FST_ERR_HANDLER_TIMEOUT') return unavailable('timeout', message);
  if (code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') {
    return new FrameworkError('unsupported-media-type', 'Set Content-Type: application/json.');
  }
  if (statusCode === 503 && (expose !== undefined || String(code).startsWith('FST_')))
    return unavailable('overload', 'Try again later.');
  if (!(String(code).startsWith('FST_') || expose === true) || Number(statusCode) >= 500)
    return undefined;
  return new FrameworkError(codeOfStatus[Number(statusCode)] ?? 'invalid-request', message);
}
