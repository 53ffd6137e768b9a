import type { VNode } from 'preact';
import { useSession } from '../api/session.ts';
import { usePoll } from '../api/use-poll.ts';
import { formatCount, formatMs } from '../ui/format.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Empty, Loaded } from '../ui/states.tsx';
import { Table } from '../ui/table.tsx';
import { Time } from '../ui/values.tsx';
import type { TraceSummary } from './types.ts';
import './traces.css';

type Filter = Readonly<Partial<Record<'name' | 'status' | 'minMs' | 'chores', string>>>;

const COLUMNS = ['Trace', 'Status', 'Duration', 'Spans', 'Started'];

/** This node's recent traces, filtered by the address. */
export function TracesPage({ query }: { query: URLSearchParams }): VNode {
  const { service } = useSession();
  const filter: Filter = Object.fromEntries(query);
  return (
    <Page title="Traces" lead="The latest on this node, newest first.">
      {service.keepsTraces ? (
        <>
          <TraceFilter key={query.toString()} filter={filter} />
          <TraceList filter={filter} limit={100} />
        </>
      ) : (
        <Empty title="This node keeps no traces">
          {service.tracing === 'off'
            ? 'OTEL_SDK_DISABLED is set.'
            : 'Set TRACE_BUFFER_BYTES to see recent ones here.'}
          {service.tracing === 'exporting' && ' They are sent to a collector.'}
        </Empty>
      )}
    </Page>
  );
}

/** The latest traces that match. */
export function TraceList({ filter, limit }: { filter: Filter; limit: number }): VNode {
  const { api } = useSession();
  const { name, status, minMs, chores = 'false' } = filter;
  const query = { name, status, minMs, chores, limit };
  const list = usePoll(JSON.stringify(query), () =>
    api.get<{ items: TraceSummary[] }>('/traces', query),
  );
  const empty =
    (name ?? status ?? minMs) === undefined ? (
      <Empty title="No traces yet">Send a request, and its trace appears here.</Empty>
    ) : (
      <Empty title="No trace matches">Only the latest are kept.</Empty>
    );
  return (
    <Loaded from={list}>
      {({ items }) =>
        items.length === 0 ? (
          empty
        ) : (
          <Table label="Traces" columns={COLUMNS} hasActions={false}>
            {items.map((trace) => (
              <TraceRow key={trace.traceId} {...trace} />
            ))}
          </Table>
        )
      }
    </Loaded>
  );
}

function TraceRow({
  traceId,
  name,
  status,
  durationMs,
  spanCount,
  startedAt,
}: TraceSummary): VNode {
  return (
    <tr>
      <td class="wide">
        <a class="trace-name" href={hrefOf('trace', { id: traceId })}>
          {name}
        </a>
      </td>
      <td>
        <span class={`badge ${status === 'ok' ? 'good' : 'bad'}`}>
          {status === 'ok' ? 'ok' : 'failed'}
        </span>
      </td>
      <td class="nowrap">{formatMs(durationMs)}</td>
      <td>{formatCount(spanCount)}</td>
      <td>
        <Time at={startedAt} />
      </td>
    </tr>
  );
}

function TraceFilter({ filter }: { filter: Filter }): VNode {
  function apply(event: Event) {
    event.preventDefault();
    const fields = [...new FormData(event.currentTarget as HTMLFormElement)] as [string, string][];
    location.hash = hrefOf(
      'traces',
      Object.fromEntries(fields.filter(([, value]) => value !== '')),
    );
  }
  return (
    <form class="row" role="search" onSubmit={apply}>
      <input
        class="search"
        name="name"
        defaultValue={filter.name}
        aria-label="Part of a span’s name"
        aria-keyshortcuts="/"
        placeholder="A route, command or event"
        autocomplete="off"
      />
      <select name="status" aria-label="Status">
        {Object.entries({ '': 'Any status', error: 'Failed', ok: 'Not failed' }).map(
          ([value, label]) => (
            <option value={value} selected={value === filter.status}>
              {label}
            </option>
          ),
        )}
      </select>
      <input
        class="amount"
        name="minMs"
        type="number"
        min="0"
        step="any"
        defaultValue={filter.minMs}
        aria-label="At least this many milliseconds"
        placeholder="Min. ms"
      />
      <label class="row tight">
        <input
          type="checkbox"
          name="chores"
          value="true"
          defaultChecked={filter.chores === 'true'}
        />
        Batches and housekeeping
      </label>
      <button class="button">Filter</button>
    </form>
  );
}
