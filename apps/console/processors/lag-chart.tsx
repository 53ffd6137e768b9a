import type { VNode } from 'preact';
import { formatCount, formatDuration } from '../ui/format.ts';
import { seriesColour } from './colours.ts';
import { ceilingOf, lineOf, WINDOW_MS } from './history.ts';
import type { Cluster } from './use-cluster.ts';

/** Each processor's lag over the last minutes. */
export function LagChart({ processors, history }: Cluster): VNode {
  const ceiling = ceilingOf(history);
  return (
    <section class="card lag">
      <div class="row">
        <h2 class="grow">
          Lag <small>events behind the head</small>
        </h2>
        {processors.map(({ name }, index) => (
          <small key={name} class="row tight">
            <i class="swatch" style={{ background: seriesColour(index) }} />
            {name}
          </small>
        ))}
      </div>
      <div class="chart">
        <div class="y-axis" aria-hidden="true">
          {[ceiling, ceiling / 2, 0].map((tick) => (
            <small>{formatCount(tick)}</small>
          ))}
        </div>
        <svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="Lag over time">
          <path class="grid" d="M0 0H100M0 50H100M0 100H100" />
          {processors.map(({ name }, index) => (
            <path key={name} d={lineOf(history, name, ceiling)} stroke={seriesColour(index)}>
              <title>{name}</title>
            </path>
          ))}
        </svg>
        <div class="x-axis" aria-hidden="true">
          <small>{formatDuration(WINDOW_MS)} ago</small>
          <small>{formatDuration(WINDOW_MS / 2)} ago</small>
          <small>now</small>
        </div>
      </div>
    </section>
  );
}
