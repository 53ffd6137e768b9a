const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-[\da-f]{16}-([\da-f]{2})$/;

/** The trace that a message was made in. */
export interface Trace {
  readonly id: string;
  /** Its page in Jaeger. One that was not sampled has none. */
  readonly url?: string;
}

/** The trace of a W3C `traceparent`, if that is what the text is. */
export function traceOf(traceparent = '', jaegerUrl = ''): Trace | undefined {
  const [, id, flags = ''] = TRACEPARENT.exec(traceparent) ?? [];
  if (!id) return undefined;
  const sampled = (parseInt(flags, 16) & 1) === 1;
  if (!sampled || !/^https?:\/\//.test(jaegerUrl)) return { id };
  return { id, url: `${jaegerUrl.replace(/\/$/, '')}/trace/${id}` };
}
