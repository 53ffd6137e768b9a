import { FrameworkError } from '#messaging';

/** The error of an operation that cannot be done. */
export function refused(reason: string, cause?: unknown): FrameworkError {
  return new FrameworkError('operation-refused', reason, { cause });
}
