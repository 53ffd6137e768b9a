import { inspect } from 'node:util';
import { errorCodes, type ErrorCode } from './codes.ts';

/** An error raised by the framework, with a stable code. */
export class FrameworkError extends Error {
  override readonly name = 'FrameworkError';
  readonly code: ErrorCode;
  readonly details: Readonly<Record<string, unknown>> | undefined;

  constructor(
    code: ErrorCode,
    message: string,
    options: { details?: Record<string, unknown>; cause?: unknown } = {},
  ) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.details = options.details;
  }

  /** Whether this is a definite refusal, a passing condition or a fault to mend. */
  get category(): 'refusal' | 'transient' | 'fault' {
    return errorCodes[this.code];
  }
}

/** Whether `error` is a framework error of this code. `deleted` is a kind of `not-found`. */
export function hasCode(error: unknown, code: ErrorCode): error is FrameworkError {
  if (!(error instanceof FrameworkError)) return false;
  return error.code === code || (code === 'not-found' && error.code === 'deleted');
}

/** Why the service cannot answer just now. `remote` is another service, or a broker; `master-key`
 * is what unlocks personal data. */
export type UnavailableReason =
  'database' | 'timeout' | 'overload' | 'shutdown' | 'cancelled' | 'remote' | 'master-key';

/** An `unavailable` error, with its reason in the details. */
export function unavailable(
  reason: UnavailableReason,
  message: string,
  cause?: unknown,
): FrameworkError {
  return new FrameworkError('unavailable', message, { details: { reason }, cause });
}

/** The error of an operator's request that cannot be carried out. */
export function refused(reason: string, cause?: unknown): FrameworkError {
  return new FrameworkError('operation-refused', reason, { cause });
}

/** Whether work ended only because its caller left. That is nobody's failure. */
export function isCancellation(error: unknown): boolean {
  return hasCode(error, 'unavailable') && error.details?.reason === 'cancelled';
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message;
  return typeof error === 'string' ? error : inspect(error);
}
