import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { useSession } from '../api/session.ts';
import { usePoll } from '../api/use-poll.ts';
import { formatMs, plural } from '../ui/format.ts';
import { Page } from '../ui/page.tsx';
import { hrefOf } from '../ui/route.ts';
import { Loaded } from '../ui/states.tsx';
import { Time } from '../ui/values.tsx';
import { JaegerLink } from './links.tsx';
import { mostTelling, rowsOf } from './rows.ts';
import { SpanDetails } from './span-details.tsx';
import { TraceLogs } from './trace-logs.tsx';
import type { Trace } from './types.ts';
import { Waterfall } from './waterfall.tsx';
import './traces.css';

/** The trace `?id=`, opened at `&span=` if that is given. Key it by its query. */
export function TracePage({ query }: { query: URLSearchParams }): VNode {
  const { api } = useSession();
  const id = query.get('id') ?? '';
  // Processors and sagas add to a trace after its request has been answered.
  const trace = usePoll(id, () => api.get<Trace>(`/traces/${encodeURIComponent(id)}`));
  return (
    <Page
      title="Trace"
      lead="All that one piece of work did on this node."
      tools={<JaegerLink id={id} />}
    >
      <Loaded from={trace}>{(data) => <TraceView trace={data} first={query.get('span')} />}</Loaded>
    </Page>
  );
}

function TraceView({ trace, first }: { trace: Trace; first: string | null }): VNode {
  const { name, startedAt, durationMs, status, spans, logs, linkedFrom, dropped } = trace;
  const rows = useMemo(() => rowsOf(spans), [spans]);
  const [chosenId, choose] = useState(first);
  const chosen = spans.find(({ spanId }) => spanId === chosenId) ?? mostTelling(rows);
  const others = [...new Map(linkedFrom.map((link) => [link.traceId, link])).values()];
  return (
    <>
      <div class="row">
        <h2>{name}</h2>
        {status === 'error' && <span class="badge bad">failed</span>}
        <small>
          {formatMs(durationMs)} · {plural(spans.length, 'span')} · <Time at={startedAt} />
        </small>
      </div>
      {dropped > 0 && (
        <p class="callout warn">
          It is too large to keep in full: {plural(dropped, 'part')} left out.
        </p>
      )}
      {chosen && (
        <div class="beside">
          <div class="stack">
            <Waterfall
              {...{ rows, durationMs, chosen }}
              onChoose={({ spanId }) => choose(spanId)}
            />
            {logs.length > 0 && <TraceLogs logs={logs} />}
            {others.length > 0 && (
              <nav class="chips" aria-label="Traces that link here">
                <small>Goes on in</small>
                {others.map((link) => (
                  <a
                    class="chip"
                    title={link.name}
                    href={hrefOf('trace', { id: link.traceId, span: link.spanId })}
                  >
                    {link.name}
                  </a>
                ))}
              </nav>
            )}
          </div>
          <SpanDetails span={chosen} spans={spans} />
        </div>
      )}
    </>
  );
}
