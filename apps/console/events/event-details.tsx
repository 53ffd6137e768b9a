import type { VNode } from 'preact';
import type { StoredEvent } from '../api/types.ts';
import { TraceFact } from '../traces/links.tsx';
import { Fact, Json } from '../ui/values.tsx';
import { EntityFact, TagLinks } from './links.tsx';

/** All that is stored of an event. */
export function EventDetails({ event }: { event: StoredEvent }): VNode {
  const { id, version, at, tags, payload, metadata, upcast, unreadable } = event;
  return (
    <div class="stack">
      <dl class="stack">
        <Fact label={`Payload, version ${version}`}>
          <Json value={payload} />
          {unreadable && <p class="cause">It cannot be read: {unreadable}</p>}
        </Fact>
        {upcast && (
          <Fact label="As handlers see it, after upcasting">
            <Json value={upcast} />
          </Fact>
        )}
      </dl>
      <dl class="facts">
        {tags.length > 0 && (
          <Fact label="Tags">
            <TagLinks tags={tags} />
          </Fact>
        )}
        <EntityFact tags={tags} />
        <Fact label="Time">
          <code>{at}</code>
        </Fact>
        <Fact label="Id">
          <code>{id}</code>
        </Fact>
        <TraceFact traceparent={metadata.traceparent} />
      </dl>
      <details>
        <summary>Metadata</summary>
        <Json value={metadata} />
      </details>
    </div>
  );
}
