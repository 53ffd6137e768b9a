import type { VNode } from 'preact';
import { formatMs } from '../ui/format.ts';
import { moveFocus } from '../ui/move-focus.ts';
import { groupOf, type Row } from './rows.ts';
import type { Span } from './types.ts';

/** Deeper spans are indented no further. */
const MOST_LEVELS = 16;

interface Props {
  readonly rows: readonly Row[];
  readonly durationMs: number;
  readonly chosen: Span;
  readonly onChoose: (span: Span) => void;
}

/** A trace's spans as bars on one time axis. The arrow keys move between them. */
export function Waterfall({ rows, durationMs, chosen, onChoose }: Props): VNode {
  return (
    <section class="card waterfall" aria-label="Spans" onKeyDown={moveFocus}>
      <div class="span-row axis" aria-hidden="true">
        <small>Span</small>
        <span class="row">
          <small class="grow">0</small>
          <small>{formatMs(durationMs)}</small>
        </span>
      </div>
      {rows.map(({ span, depth, left, width }) => (
        <button
          key={span.spanId}
          class={`span-row ${groupOf(span)} ${span.status === 'error' ? 'failed' : ''}`}
          aria-pressed={span.spanId === chosen.spanId}
          tabIndex={span.spanId === chosen.spanId ? 0 : -1}
          onFocus={() => onChoose(span)}
          onClick={() => onChoose(span)}
        >
          <span class="name" style={{ paddingLeft: `${Math.min(depth, MOST_LEVELS) * 8}px` }}>
            {span.status === 'error' && <span class="badge bad">failed</span>} {span.name}{' '}
            <small>{noteOn(span)}</small>
          </span>
          <span class="track">
            <i style={{ left: `${left}%`, width: `${width}%` }} />
          </span>
          <small class="time">{formatMs(span.durationMs)}</small>
        </button>
      ))}
    </section>
  );
}

/** What tells a span from others of its name. */
function noteOn({ attributes }: Span): string {
  const keys = [
    'myelin.refusal.code',
    'messaging.consumer.group.name',
    'myelin.events',
    'server.address',
  ];
  return keys.map((key) => attributes[key]).find((value) => typeof value === 'string') ?? '';
}
