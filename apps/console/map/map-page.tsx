import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import { usePoll } from '../api/use-poll.ts';
import { moveFocus } from '../ui/move-focus.ts';
import { Page } from '../ui/page.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { COLUMNS, HEIGHT, layOut, leftOf, type ServiceMap } from './layout.ts';
import { PartDetails } from './part-details.tsx';
import './map.css';

/** How the service fits together. */
export function MapPage(): VNode {
  const { api } = useSession();
  const map = usePoll('map', () => api.get<ServiceMap>('/map'), { everyMs: 15_000 });
  return (
    <Page
      title="Map"
      lead="What leads to what. A solid line is in the definitions, and a dashed one was seen to happen."
    >
      <Loaded from={map}>
        {(data) =>
          data.nodes.length > 0 ? (
            <MapView map={data} />
          ) : (
            <Empty title="Nothing to draw">This service has no features yet.</Empty>
          )
        }
      </Loaded>
    </Page>
  );
}

const px = (left: number, top: number, width: number) => ({
  left: `${left}px`,
  top: `${top}px`,
  width: `${width}px`,
});

function MapView({ map }: { map: ServiceMap }): VNode {
  const { boxes, lines, width, height } = useMemo(() => layOut(map), [map]);
  const [chosenId, choose] = useState<string | undefined>(undefined);
  const chosen = map.nodes.find(({ id }) => id === chosenId);
  const touching = lines.filter(({ from, to }) => from === chosenId || to === chosenId);
  const near = new Set([chosenId, ...touching.flatMap(({ from, to }) => [from, to])]);
  return (
    <>
      <section class="card map" aria-label="Map" onKeyDown={moveFocus}>
        <div class="canvas" style={{ width: `${width}px`, height: `${height}px` }}>
          <svg width={width} height={height} aria-hidden="true">
            <marker
              id="head"
              viewBox="0 0 8 8"
              refX="8"
              refY="4"
              markerWidth="7"
              markerHeight="7"
              markerUnits="userSpaceOnUse"
              orient="auto"
            >
              <polygon points="0,0 8,4 0,8" />
            </marker>
            {lines.map((line) => (
              <path
                d={line.path}
                class={`${line.source} ${!chosen ? '' : touching.includes(line) ? 'lit' : 'dim'}`}
              />
            ))}
          </svg>
          {COLUMNS.map((column, at) => (
            <small style={px(leftOf(at), 0, column.width)}>{column.title}</small>
          ))}
          {boxes.map(({ part, x, y, width }, at) => (
            <button
              key={part.id}
              class={`part ${part.kind} ${chosen && !near.has(part.id) ? 'dim' : ''}`}
              style={{ ...px(x, y, width), height: `${HEIGHT}px` }}
              title={part.id}
              aria-label={part.id}
              aria-pressed={part === chosen}
              tabIndex={(chosen ? part === chosen : at === 0) ? 0 : -1}
              onFocus={() => choose(part.id)}
              onClick={() => choose(part.id)}
            >
              {part.name}
            </button>
          ))}
        </div>
      </section>
      {chosen && <PartDetails part={chosen} map={map} onChoose={choose} />}
    </>
  );
}
