import type { VNode } from 'preact';
import { Page } from '../ui/page.tsx';
import { EventFilter } from './event-filter.tsx';
import { EventList } from './event-list.tsx';

/** The log, filtered and paged by the address. */
export function EventsPage({ query }: { query: URLSearchParams }): VNode {
  const filter = { type: query.getAll('type'), tag: query.getAll('tag') };
  return (
    <Page title="Events" lead="The log, newest first.">
      <EventFilter filter={filter} />
      <EventList key={query.toString()} filter={filter} before={query.get('before') ?? undefined} />
    </Page>
  );
}
