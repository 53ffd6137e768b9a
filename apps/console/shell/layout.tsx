import type { VNode } from 'preact';
import type { Orphan } from '../api/types.ts';
import type { Polled } from '../api/use-poll.ts';
import { DeadLettersPage } from '../dead-letters/dead-letters-page.tsx';
import { EntitiesPage } from '../entities/entities-page.tsx';
import { EventsPage } from '../events/events-page.tsx';
import { FlowPage } from '../flow/flow-page.tsx';
import { MapPage } from '../map/map-page.tsx';
import { OverviewPage } from '../overview/overview-page.tsx';
import { ProcessorsPage } from '../processors/processors-page.tsx';
import { useCluster, type Cluster } from '../processors/use-cluster.ts';
import { ReleasesPage, useOrphans } from '../releases/releases-page.tsx';
import { SagasPage } from '../sagas/sagas-page.tsx';
import { ScheduledPage } from '../sagas/scheduled-page.tsx';
import { TracePage } from '../traces/trace-page.tsx';
import { TracesPage } from '../traces/traces-page.tsx';
import { Page } from '../ui/page.tsx';
import { useRoute, type Route } from '../ui/route.ts';
import { Sidebar } from './sidebar.tsx';
import { useShortcuts } from './use-shortcuts.ts';
import type { Theme } from './use-theme.ts';

/** The section of each page that is not in the sidebar. */
const SECTION_OF = new Map([
  ['flow', 'events'],
  ['trace', 'traces'],
]);

interface Props {
  readonly theme: Theme;
  readonly onSignOut: () => void;
}

/** The sidebar, and the page that the address names. */
export function Layout(props: Props): VNode {
  const route = useRoute();
  // Polled here, so that the lag chart goes on filling while another page is open.
  const cluster = useCluster();
  const orphans = useOrphans();
  useShortcuts();
  const processors = cluster.data?.processors ?? [];
  const alarms = {
    processors: processors.filter(({ state }) => state === 'error').length,
    'dead-letters': processors.reduce((sum, { deadLetters }) => sum + deadLetters, 0),
    releases: orphans.data?.length ?? 0,
  };
  return (
    <div class="layout">
      <Sidebar {...props} current={SECTION_OF.get(route.page) ?? route.page} alarms={alarms} />
      {pageAt(route, cluster, orphans)}
    </div>
  );
}

function pageAt(
  { page, query }: Route,
  cluster: Polled<Cluster>,
  orphans: Polled<Orphan[]>,
): VNode {
  switch (page) {
    case 'overview':
      return <OverviewPage cluster={cluster} orphans={orphans} />;
    case 'traces':
      return <TracesPage query={query} />;
    case 'trace':
      return <TracePage key={query.toString()} query={query} />;
    case 'entities':
      return <EntitiesPage query={query} />;
    case 'map':
      return <MapPage />;
    case 'processors':
      return <ProcessorsPage cluster={cluster} />;
    case 'dead-letters':
      return <DeadLettersPage cluster={cluster} chosen={query.get('processor')} />;
    case 'sagas':
      return <SagasPage type={query.get('type') ?? undefined} id={query.get('id') ?? undefined} />;
    case 'scheduled':
      return <ScheduledPage stuck={query.has('stuck')} />;
    case 'events':
      return <EventsPage query={query} />;
    case 'releases':
      return <ReleasesPage orphans={orphans} />;
    case 'flow':
      return <FlowPage key={query.toString()} query={query} />;
    default:
      return <Page title="No such page" lead="Choose a section from the menu." />;
  }
}
