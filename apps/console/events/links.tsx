import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { hrefOf } from '../ui/route.ts';
import { Fact } from '../ui/values.tsx';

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

/** The entities whose event this is, each leading to its history. */
export function EntityFact({ tags }: { tags: readonly string[] }): VNode | null {
  const { service } = useSession();
  const found = service.entities.flatMap(({ name, tag }) =>
    tags
      .filter((one) => tag && one.startsWith(`${tag}:`))
      .map((one) => ({ name, id: one.slice(`${tag}:`.length) })),
  );
  if (found.length === 0) return null;
  return (
    <Fact label="Entities">
      <div class="chips">
        {found.map((entity) => (
          <a class="chip" href={hrefOf('entities', entity)}>
            {entity.name} {entity.id}
          </a>
        ))}
      </div>
    </Fact>
  );
}
