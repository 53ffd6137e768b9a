import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import { usePoll } from '../api/use-poll.ts';
import { Page } from '../ui/page.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { Diagram } from './diagram.tsx';
import { buildGraph } from './graph.ts';
import { Inspector } from './inspector.tsx';
import { layOut } from './layout.ts';
import { loadFlow, type Flow } from './load-flow.ts';
import './flow.css';

/** The flow around `?event=<position>`, or of `?chain=<correlation id>`. Key it by its query. */
export function FlowPage({ query }: { query: URLSearchParams }): VNode {
  const { api } = useSession();
  const chain = query.get('chain');
  const start = chain ? { chain } : { event: Number(query.get('event')) };
  const flow = usePoll('flow', () => loadFlow(api, start), { everyMs: 5000 });
  return (
    <Page title="Flow" lead="What caused an event, and what it caused.">
      <Loaded from={flow}>{(data) => <FlowView {...data} />}</Loaded>
    </Page>
  );
}

function FlowView({ focus, events, partial }: Flow): VNode {
  const drawing = useMemo(() => layOut(buildGraph(events)), [events]);
  const [chosenId, choose] = useState<string | undefined>(undefined);
  const nodes = drawing.nodes.map(({ node }) => node);
  const chosen =
    nodes.find(({ id }) => id === chosenId) ??
    nodes.find(({ kind, event }) => kind === 'event' && event.id === focus?.id);
  if (!chosen) return <Empty title="Nothing to draw">The log has no such event or chain.</Empty>;
  return (
    <>
      {partial && <p class="callout warn">This flow is too large to draw in full.</p>}
      <div class="flow">
        <Diagram drawing={drawing} chosen={chosen} onChoose={({ id }) => choose(id)} />
        <Inspector node={chosen} />
      </div>
    </>
  );
}
