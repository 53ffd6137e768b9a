import { messageOf } from './framework-error.ts';

const CAUSE_LENGTH = 1024;

/** An error and its causes as text that Postgres can hold, cut to 1,024 characters. */
export function causeOf(error: unknown): string {
  let text = error instanceof Error ? `${error.name}: ${error.message}` : messageOf(error);
  let at = error;
  for (let depth = 0; depth < 5 && at instanceof Error && at.cause; depth++) {
    const message = messageOf((at = at.cause));
    if (!text.includes(message)) text += ` (${message})`;
  }
  return text.slice(0, CAUSE_LENGTH).replace(/[\0\p{Cs}]/gu, '\uFFFD');
}
