import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import type { EventPage, StoredEvent } from '../api/types.ts';
import { usePoll } from '../api/use-poll.ts';
import { formatCount } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { ExpandingRow, Table } from '../ui/table.tsx';
import { Preview, Time } from '../ui/values.tsx';
import { EventDetails } from './event-details.tsx';
import type { Filter } from './event-filter.tsx';
import { FlowLink, TagLinks } from './links.tsx';

const PAGE_SIZE = 50;
const COLUMNS = ['Type', 'Position', 'Tags', 'Payload', 'Time', 'Actions'];

/** One page of the log. Give it another `key` for another page or filter. */
export function EventList({ filter, before }: { filter: Filter; before?: string }): VNode {
  const { api } = useSession();
  const [openRows, setOpenRows] = useState(0);
  // The one too many tells whether there is an older page.
  const query = { ...filter, before, order: 'newest-first', limit: PAGE_SIZE + 1 };
  const page = usePoll('events', () => api.get<EventPage>('/events', query), {
    held: openRows > 0,
  });
  const last = page.data?.items[PAGE_SIZE] && page.data.items[PAGE_SIZE - 1];
  const onToggle = (open: boolean) => setOpenRows((count) => count + (open ? 1 : -1));

  return (
    <>
      <Loaded from={page}>
        {({ items, head }) =>
          head === 0 ? (
            <Empty title="No events yet">Send a command, and its events appear here.</Empty>
          ) : items.length === 0 ? (
            <Empty title="No event matches">One needs any of the types and all of the tags.</Empty>
          ) : (
            <Table label="Events" columns={COLUMNS}>
              {items.slice(0, PAGE_SIZE).map((event) => (
                <EventRow key={event.position} event={event} onToggle={onToggle} />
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

function EventRow(props: { event: StoredEvent; onToggle: (open: boolean) => void }): VNode {
  const { event, onToggle } = props;
  return (
    <ExpandingRow title={event.type} details={<EventDetails event={event} />} onToggle={onToggle}>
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
