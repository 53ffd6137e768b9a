import type { Description } from '../api/types.ts';
import { hrefOf } from '../ui/route.ts';

const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

type Service = Pick<Description, 'keepsTraces' | 'tracing' | 'settings'>;

/** The trace of a W3C `traceparent`, if that is what the text is. One that was not sampled is nowhere. */
export function traceOf(
  traceparent = '',
): { id: string; span: string; sampled: boolean } | undefined {
  const [, id, span = '', flags = ''] = TRACEPARENT.exec(traceparent) ?? [];
  return id ? { id, span, sampled: (parseInt(flags, 16) & 1) === 1 } : undefined;
}

/** A trace's page in Jaeger, unless this node knows that its spans stay in memory. */
export function jaegerUrlOf(
  id: string,
  { tracing, settings: { JAEGER_URL = '' } }: Service,
): string | undefined {
  if (tracing === 'in-memory' || !/^https?:\/\//.test(JAEGER_URL)) return undefined;
  return `${JAEGER_URL.replace(/\/$/, '')}/trace/${encodeURIComponent(id)}`;
}

/** Where to look at a trace: here if this node keeps traces, and otherwise in Jaeger. */
export function traceUrlOf(id: string, service: Service): string | undefined {
  return service.keepsTraces ? hrefOf('trace', { id }) : jaegerUrlOf(id, service);
}
