import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { hrefOf } from '../ui/route.ts';
import type { Part, ServiceMap } from './layout.ts';

interface Props {
  readonly part: Part;
  readonly map: ServiceMap;
  readonly onChoose: (id: string | undefined) => void;
}

/** A part's connections in words, and the pages that show it at work. */
export function PartDetails({ part: { id, kind, name, entity }, map, onChoose }: Props): VNode {
  const { service } = useSession();
  const sides = {
    'Comes from': map.edges.filter(({ to }) => to === id).map(({ from }) => from),
    'Leads to': map.edges.filter(({ from }) => from === id).map(({ to }) => to),
  };
  const isTraced = service.keepsTraces && !['recurring', 'handlers'].includes(kind);
  return (
    <aside class="card part-details" aria-label="Details">
      <div class="row">
        <h2 class="grow">
          {name} <small>{entity ? `${kind} of ${entity}` : kind}</small>
        </h2>
        {kind === 'event' && <a href={hrefOf('events', { type: name })}>Events</a>}
        {kind === 'saga' && <a href={hrefOf('sagas', { type: name })}>Running sagas</a>}
        {isTraced && <a href={hrefOf('traces', { name, chores: kind === 'projection' })}>Traces</a>}
        <button class="button small" onClick={() => onChoose(undefined)}>
          Show all
        </button>
      </div>
      {Object.entries(sides).map(
        ([label, others]) =>
          others.length > 0 && (
            <div class="chips" role="group" aria-label={label}>
              <small>{label}</small>
              {others.map((other) => (
                <button class="chip" onClick={() => onChoose(other)}>
                  {other}
                </button>
              ))}
            </div>
          ),
      )}
    </aside>
  );
}
