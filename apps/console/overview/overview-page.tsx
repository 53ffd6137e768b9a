import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import type { List, LiveNode, Orphan, ScheduledMessage } from '../api/types.ts';
import { usePoll, type Polled } from '../api/use-poll.ts';
import { LagChart } from '../processors/lag-chart.tsx';
import type { Cluster } from '../processors/use-cluster.ts';
import { TraceList } from '../traces/traces-page.tsx';
import { formatCount, plural } from '../ui/format.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Loaded } from '../ui/states.tsx';
import { Fact } from '../ui/values.tsx';
import { BarChart } from './bar-chart.tsx';
import { KINDS, measuresFor, type Activity } from './measures.ts';
import './overview.css';

interface Props {
  readonly cluster: Polled<Cluster>;
  readonly orphans: Polled<Orphan[]>;
}

/** Whether the service is healthy. The node's charts need no database, so they outlast it. */
export function OverviewPage({ cluster, orphans }: Props): VNode {
  const { api, service } = useSession();
  const activity = usePoll('activity', () => api.get<Activity>('/activity'));
  return (
    <Page
      title="Overview"
      lead="The cluster now, and this node’s last five minutes. A bar leads to a trace."
    >
      <Loaded from={cluster}>{(data) => <Health {...data} orphans={orphans.data} />}</Loaded>
      {service.keepsTraces && <TraceList filter={{}} limit={3} />}
      <Loaded from={activity}>{(data) => <Charts {...data} />}</Loaded>
      {cluster.data && cluster.data.processors.length > 0 && <LagChart {...cluster.data} />}
    </Page>
  );
}

function Health({ processors, orphans }: Cluster & { orphans?: Orphan[] }): VNode {
  const { api } = useSession();
  const nodes = usePoll('nodes', () => api.get<List<LiveNode>>('/nodes'), { everyMs: 5000 }).data
    ?.items;
  const stuck = usePoll(
    'stuck',
    () => api.get<List<ScheduledMessage>>('/scheduled', { stuck: true, limit: 10 }),
    { everyMs: 5000 },
  ).data;
  const releases = new Set(nodes?.map(({ release }) => release)).size;
  const halted = processors.filter(({ state }) => state !== 'running').length;
  const letters = processors.reduce((sum, { deadLetters }) => sum + deadLetters, 0);
  const figure = (href: string, count: number | undefined, isTrouble = !!count, more = '') => (
    <a href={href} class={isTrouble ? 'cause' : undefined}>
      {count === undefined ? '–' : formatCount(count) + more}
    </a>
  );
  return (
    <dl class="totals health">
      <Fact label="Live nodes">
        {figure(hrefOf('releases'), nodes?.length, false)}{' '}
        {releases > 1 && <small>{plural(releases, 'release')}</small>}
      </Fact>
      <Fact label="Highest lag">
        {figure(hrefOf('processors'), Math.max(0, ...processors.map(({ lag }) => lag)), false)}
      </Fact>
      <Fact label="Processors halted">{figure(hrefOf('processors'), halted)}</Fact>
      <Fact label="Dead letters">{figure(hrefOf('dead-letters'), letters)}</Fact>
      <Fact label="Stuck messages">
        {figure(
          hrefOf('scheduled', { stuck: true }),
          stuck?.items.length,
          undefined,
          stuck?.next ? '+' : '',
        )}
      </Fact>
      <Fact label="Orphans">{figure(hrefOf('releases'), orphans?.length)}</Fact>
    </dl>
  );
}

function Charts(activity: Activity): VNode {
  return (
    <div class="card activity">
      {Object.entries(KINDS).map(([kind, subject]) => (
        <div key={kind} class="kind">
          <h2>{subject}</h2>
          {measuresFor(activity.stepMs).map((measure) => (
            <BarChart {...{ subject, measure }} points={activity[kind as keyof typeof KINDS]} />
          ))}
        </div>
      ))}
      <small>On the node {activity.node}</small>
    </div>
  );
}
