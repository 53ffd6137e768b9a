import type { VNode } from 'preact';
import { formatMs } from '../ui/format.ts';
import { hrefOf } from '../ui/route.ts';
import { Fact } from '../ui/values.tsx';
import type { Attributes, Span } from './types.ts';

const MOST_LINKS = 20;

/** One span, with the way to what it was about. */
export function SpanDetails({ span, spans }: { span: Span; spans: readonly Span[] }): VNode {
  const { name, kind, durationMs, attributes, events, links } = span;
  const ways = waysFrom(span, spans);
  const traces = [...new Map(links.map((link) => [link.traceId, link])).values()];
  return (
    <aside class="card stack" aria-label="Details">
      <div>
        <small>
          {kind} · {formatMs(durationMs)}
        </small>
        <h2>{name}</h2>
      </div>
      {ways.length > 0 && (
        <div class="row">
          {ways.map(([label, href]) => (
            <a key={label} class="button small" href={href}>
              {label}
            </a>
          ))}
        </div>
      )}
      {events.map((event) =>
        event.name === 'exception' ? (
          <Failure attributes={event.attributes} />
        ) : (
          <Pairs label={event.name} attributes={event.attributes} />
        ),
      )}
      {traces.length > 0 && (
        <dl>
          <Fact label="Links to">
            <div class="chips">
              {traces.slice(0, MOST_LINKS).map(({ traceId, spanId }) => (
                <a class="chip" href={hrefOf('trace', { id: traceId, span: spanId })}>
                  {traceId.slice(0, 8)}
                </a>
              ))}
              {traces.length > MOST_LINKS && <small>and {traces.length - MOST_LINKS} more</small>}
            </div>
          </Fact>
        </dl>
      )}
      <Pairs label="Attributes" attributes={attributes} />
    </aside>
  );
}

/** A statement or a call is about whatever its nearest ancestor with a message is. */
function waysFrom(span: Span, spans: readonly Span[]): [label: string, href: string][] {
  const { attributes, status, parentSpanId } = span;
  const given = (key: string) => attributes[key] as string | number | undefined;
  const [event, chain] = [given('myelin.position'), given('messaging.message.conversation_id')];
  const [saga, processor] = [given('myelin.saga.id'), given('messaging.consumer.group.name')];
  const ways: [string, string][] = [];
  if (event) ways.push([`Event #${event} and its cause`, hrefOf('flow', { event })]);
  else if (chain) ways.push(['Events of this chain', hrefOf('flow', { chain })]);
  if (saga) ways.push(['Saga', hrefOf('sagas', { id: saga })]);
  if (processor && status === 'error')
    ways.push(['Dead letters', hrefOf('dead-letters', { processor })]);
  const parent = spans.find(({ spanId }) => spanId === parentSpanId);
  return ways.length === 0 && parent
    ? waysFrom(
        parent,
        spans.filter((one) => one !== span),
      )
    : ways;
}

function Failure({ attributes }: { attributes: Attributes }): VNode {
  const stack = attributes['exception.stacktrace'];
  return (
    <div class="stack">
      <p class="callout bad">
        {textOf(attributes['exception.message'] ?? attributes['exception.type'])}
      </p>
      {typeof stack === 'string' && (
        <details>
          <summary>Stack</summary>
          <pre>{stack}</pre>
        </details>
      )}
    </div>
  );
}

function Pairs({ label, attributes }: { label: string; attributes: Attributes }): VNode {
  return (
    <section class="pairs" aria-label={label}>
      <h3>{label}</h3>
      <dl>
        {Object.entries(attributes).map(([key, value]) => (
          <Fact key={key} label={key}>
            <code>{textOf(value)}</code>
          </Fact>
        ))}
      </dl>
    </section>
  );
}

/** A value as text, whatever it is. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value ?? null);
}
