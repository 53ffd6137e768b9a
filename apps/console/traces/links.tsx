import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { hrefOf } from '../ui/route.ts';
import { Fact } from '../ui/values.tsx';
import { jaegerUrlOf, traceOf } from './address.ts';

/** Leads to a trace in Jaeger, if it may be there. */
export function JaegerLink({ id }: { id: string }): VNode | null {
  const url = jaegerUrlOf(id, useSession().service);
  if (!url) return null;
  return (
    <a href={url} target="_blank" rel="noreferrer">
      Open in Jaeger ↗
    </a>
  );
}

/** The trace that something was made in, with the ways to it. */
export function TraceFact({ traceparent }: { traceparent?: string | null }): VNode | null {
  const { service } = useSession();
  const trace = traceOf(traceparent ?? undefined);
  if (!trace) return null;
  const { id, span, sampled } = trace;
  return (
    <Fact label="Trace">
      <code>{id}</code>
      <p class="row">
        {sampled && service.keepsTraces && (
          <a href={hrefOf('trace', { id, span })}>Open the trace</a>
        )}
        {sampled ? <JaegerLink id={id} /> : <small>Not sampled, so it has no spans.</small>}
      </p>
    </Fact>
  );
}
