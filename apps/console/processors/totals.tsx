import type { VNode } from 'preact';
import { formatCount } from '../ui/format.ts';
import { Fact } from '../ui/values.tsx';
import { rateOf } from './history.ts';
import { ownersOf } from './segments.ts';
import type { Cluster } from './use-cluster.ts';

/** The cluster in five figures. */
export function Totals({ processors, head, history }: Cluster): VNode {
  const rate = rateOf(history);
  const segments = processors.flatMap((processor) => processor.segments);
  const owned = segments.filter(({ owner }) => owner !== null);
  return (
    <dl class="totals">
      <Fact label="Events stored">{formatCount(head)}</Fact>
      <Fact label="Events a second">{rate?.toFixed(rate < 10 ? 1 : 0) ?? '–'}</Fact>
      <Fact label="Highest lag">
        {formatCount(Math.max(0, ...processors.map(({ lag }) => lag)))}
      </Fact>
      <Fact label="Segments owned">
        {owned.length} <small>of {segments.length}</small>
      </Fact>
      <Fact label="Nodes processing">{ownersOf(processors).length}</Fact>
    </dl>
  );
}
