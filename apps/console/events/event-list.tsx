import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import type { EventPage, StoredEvent } from '../api/types.ts';
import { usePoll } from '../api/use-poll.ts';
import { formatCount, plural } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { ExpandingRow, Table } from '../ui/table.tsx';
import { Preview, Time } from '../ui/values.tsx';
import { EventDetails } from './event-details.tsx';
import type { Filter } from './event-filter.tsx';
import { FlowLink, TagLinks } from './links.tsx';

const PAGE_SIZE = 50;
const COLUMNS = ['Type', 'Position', 'Tags', 'Payload', 'Time', 'Actions'];

/** One page of the log, which holds still once a row is opened. Key it by filter and page. */
export function EventList({ filter, before }: { filter: Filter; before?: string }): VNode {
  const { api } = useSession();
  const [held, setHeld] = useState(false);
  // The one too many tells whether there is an older page.
  const query = { ...filter, before, order: 'newest-first', limit: PAGE_SIZE + 1 };
  const page = usePoll('events', () => api.get<EventPage>('/events', query), { held });
  const hasMore = page.data?.items[PAGE_SIZE] ?? page.data?.cutShort;
  const last = hasMore ? page.data?.items.slice(0, PAGE_SIZE).at(-1) : undefined;

  return (
    <>
      {page.data && !before && (
        <div class="row">
          <span class={`badge ${held ? 'warn' : 'good'}`}>{held ? 'held' : 'live'}</span>
          <small class="grow">{plural(page.data.head, 'event')} in the log</small>
          <button class="button small" onClick={() => setHeld(!held)}>
            {held ? 'Follow the log' : 'Hold still'}
          </button>
        </div>
      )}
      <Loaded from={page}>
        {({ items, head }) =>
          head === 0 ? (
            <Empty title="No events yet">Send a command, and its events appear here.</Empty>
          ) : items.length === 0 ? (
            <Empty title="No event matches">One needs any of the types and all of the tags.</Empty>
          ) : (
            <Table label="Events" columns={COLUMNS}>
              {items.slice(0, PAGE_SIZE).map((event) => (
                <EventRow key={event.position} event={event} onOpen={() => setHeld(true)} />
              ))}
            </Table>
          )
        }
      </Loaded>
      <nav class="row end" aria-label="Pages">
        {before && (
          <a class="button" href={hrefOf('events', filter)}>
            Newest
          </a>
        )}
        {last && (
          <a class="button" href={hrefOf('events', { ...filter, before: last.position })}>
            Older
          </a>
        )}
      </nav>
    </>
  );
}

function EventRow({ event, onOpen }: { event: StoredEvent; onOpen: () => void }): VNode {
  return (
    <ExpandingRow title={event.type} details={<EventDetails event={event} />} onOpen={onOpen}>
      <td>{formatCount(event.position)}</td>
      <td>
        <TagLinks tags={event.tags} />
      </td>
      <td class="wide">
        <Preview value={event.payload} />
      </td>
      <td>
        <Time at={event.at} />
      </td>
      <td class="actions">
        <FlowLink event={event.position} />
      </td>
    </ExpandingRow>
  );
}
