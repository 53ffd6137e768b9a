import { FrameworkError, messageOf } from '#messaging/internal';

/** What a span says about the error that failed it. */
export interface ErrorAttributes {
  readonly 'exception.type': string;
  readonly 'exception.message': string;
  readonly 'exception.stacktrace': string | undefined;
}

/**
 * A message often quotes the data that caused it, as those of Postgres and `JSON.parse` do. So
 * unless `withData`, only the framework's own words for a passing condition are kept.
 */
export function errorAttributes(error: unknown, withData: boolean): ErrorAttributes {
  const type = typeOf(error);
  const isSafe = withData || (error instanceof FrameworkError && error.category === 'transient');
  const stack = error instanceof Error ? error.stack : undefined;
  return {
    'exception.type': type,
    'exception.message': isSafe ? messageOf(error) : `${type} (message withheld)`,
    'exception.stacktrace': isSafe ? stack : stack && framesOf(stack, messageOf(error)),
  };
}

/** The code of the framework, of Postgres or of the system; failing that, the class. */
function typeOf(error: unknown): string {
  if (!(error instanceof Error)) return typeof error;
  return 'code' in error && typeof error.code === 'string' ? error.code : error.name;
}

function framesOf(stack: string, message: string): string {
  const lines = stack.replace(message, '').split('\n');
  return lines.filter((line) => line.startsWith('    at ')).join('\n');
}
