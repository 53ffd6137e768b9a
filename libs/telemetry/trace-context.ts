import { randomUUID } from 'node:crypto';
import type { Message, Metadata } from '#messaging';

const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}$/;

/** After this long, a message's trace is taken to be over, and its handling starts a linked one. */
const FRESH_MS = 30_000;

/** The steps of one message ask about the same text, one after another. */
let lastValid: string | undefined;

/** Whether text is a W3C `traceparent`. */
export function isTraceparent(text: unknown): text is string {
  if (typeof text !== 'string' || (text !== lastValid && !TRACEPARENT.test(text))) return false;
  lastValid = text;
  return true;
}

/** Whether this metadata carries a trace that is not sampled. */
export function isUnsampled({ traceparent }: Metadata): boolean {
  return isTraceparent(traceparent) && traceparent.endsWith('0');
}

/** The id of the trace that this metadata carries. */
export function traceIdOf({ traceparent }: Metadata): string | undefined {
  return traceparent?.slice(3, 35);
}

/** The context of a new trace that is not sampled. It still ties logs and events together. */
export function unsampledTrace(): Metadata {
  const random = randomUUID().replaceAll('-', '');
  return { traceparent: `00-${random}-${random.slice(16)}-00` };
}

/** Whether a message is recent enough to be handled inside the trace that made it. */
export function isFresh({ time }: Message): boolean {
  return Date.now() - Date.parse(time) < FRESH_MS;
}
