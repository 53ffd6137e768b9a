import type { VNode } from 'preact';
import type { Processor } from '../api/types.ts';
import type { Polled } from '../api/use-poll.ts';
import type { Cluster } from '../processors/use-cluster.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { Queue } from './queue.tsx';

interface Props {
  readonly cluster: Polled<Cluster>;
  /** The one processor to show, if not all. */
  readonly chosen: string | null;
}

/** The queue of each processor that has dead letters. */
export function DeadLettersPage({ cluster, chosen }: Props): VNode {
  const isShown = ({ name, deadLetters }: Processor) =>
    deadLetters > 0 && name === (chosen ?? name);
  const showAll = chosen !== null && (
    <a class="button" href={hrefOf('dead-letters')}>
      Show all processors
    </a>
  );
  return (
    <Page
      title="Dead letters"
      lead="Events that a handler failed at. Later events of the same sequence wait behind each."
      tools={showAll}
    >
      <Loaded from={cluster}>
        {({ processors }) =>
          processors.some(isShown) ? (
            processors.filter(isShown).map((one) => <Queue key={one.name} {...one} />)
          ) : (
            <Empty title="No dead letters">Nothing is parked{chosen && ` in ${chosen}`}.</Empty>
          )
        }
      </Loaded>
    </Page>
  );
}
