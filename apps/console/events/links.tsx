import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import type { Metadata } from '../api/types.ts';
import { hrefOf } from '../ui/route.ts';
import { Fact } from '../ui/values.tsx';
import { traceOf } from './trace.ts';

/** Leads to the flow around the event at a position, or to that of a chain. */
export function FlowLink(start: { event: number } | { chain: string }): VNode {
  return (
    <a class="button small" href={hrefOf('flow', start)}>
      Flow
    </a>
  );
}

/** Tags, each leading to the events that have it. */
export function TagLinks({ tags }: { tags: readonly string[] }): VNode {
  return (
    <div class="chips">
      {tags.map((tag) => (
        <a key={tag} class="chip" href={hrefOf('events', { tag })} title={tag}>
          {tag}
        </a>
      ))}
    </div>
  );
}

/** A message's trace, with the way to it in Jaeger. */
export function TraceFact({ metadata }: { metadata: Metadata }): VNode | null {
  const { service } = useSession();
  const trace = traceOf(metadata.traceparent, service.settings.JAEGER_URL);
  if (!trace) return null;
  return (
    <Fact label="Trace">
      <code>{trace.id}</code>
      <p>
        {trace.url ? (
          <a href={trace.url} target="_blank" rel="noreferrer">
            Open in Jaeger ↗
          </a>
        ) : (
          <small>Not sampled, so not in Jaeger.</small>
        )}
      </p>
    </Fact>
  );
}
