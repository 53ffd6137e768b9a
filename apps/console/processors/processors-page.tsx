import type { VNode } from 'preact';
import type { Polled } from '../api/use-poll.ts';
import { Page } from '../ui/page.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { Table } from '../ui/table.tsx';
import { seriesColour } from './colours.ts';
import { LagChart } from './lag-chart.tsx';
import { ProcessorRow } from './processor-row.tsx';
import { Totals } from './totals.tsx';
import type { Cluster } from './use-cluster.ts';
import './processors.css';

const COLUMNS = ['Processor', 'State', 'Lag', 'Segments', 'Dead letters', 'Actions'];

/** Every streaming processor, and what can be done to it. */
export function ProcessorsPage({ cluster }: { cluster: Polled<Cluster> }): VNode {
  return (
    <Page title="Processors" lead="What follows the log, on every node of the cluster.">
      <Loaded from={cluster}>{(data) => <Overview {...data} />}</Loaded>
    </Page>
  );
}

function Overview(cluster: Cluster): VNode {
  if (cluster.processors.length === 0) {
    return <Empty title="No processors">Projections, event handlers and sagas appear here.</Empty>;
  }
  return (
    <>
      <Totals {...cluster} />
      <LagChart {...cluster} />
      <Table label="Processors" columns={COLUMNS}>
        {cluster.processors.map((processor, index) => (
          <ProcessorRow key={processor.name} processor={processor} colour={seriesColour(index)} />
        ))}
      </Table>
    </>
  );
}
