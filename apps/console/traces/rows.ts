import type { Span } from './types.ts';

/** A span's line in a waterfall. `left` and `width` are percentages of the whole trace. */
export interface Row {
  readonly span: Span;
  readonly depth: number;
  readonly left: number;
  readonly width: number;
}

/** Each span beneath its parent, in the order of starting. One whose parent is not here is at the top. */
export function rowsOf(spans: readonly Span[]): Row[] {
  const start = Math.min(...spans.map(({ startMs }) => startMs));
  const length = Math.max(...spans.map((span) => span.startMs + span.durationMs)) - start || 1;
  const ids = new Set(spans.map(({ spanId }) => spanId));
  const children = new Map<string | null, Span[]>();
  for (const span of spans.toSorted((a, b) => a.startMs - b.startMs)) {
    const parent = ids.has(span.parentSpanId ?? '') ? span.parentSpanId : null;
    if (!children.get(parent)?.push(span)) children.set(parent, [span]);
  }
  const rows: Row[] = [];
  const below = (id: string | null, depth: number) =>
    (children.get(id) ?? []).map((span) => ({ span, depth })).reverse();
  for (let stack = below(null, 0), next; (next = stack.pop());) {
    const { span, depth } = next;
    const [left, width] = [span.startMs - start, span.durationMs];
    rows.push({ span, depth, left: (100 * left) / length, width: (100 * width) / length });
    stack.push(...below(span.spanId, depth + 1));
  }
  return rows;
}

/** The span to show first: where a failure began, or else the top one. */
export function mostTelling(rows: readonly Row[]): Span | undefined {
  const failed = rows.map(({ span }) => span).filter(({ status }) => status === 'error');
  const origin = failed.find((span) => !failed.some((other) => other.parentSpanId === span.spanId));
  return origin ?? rows[0]?.span;
}

const GROUPS = [
  ['command', /^(CommandBus|Repository|EventStore|Snapshots)\./],
  ['query', /^(QueryBus|Updates)\./],
  ['processor', /^(EventProcessor|DeadLetters)\./],
  ['saga', /^(Saga|Scheduler)\./],
] as const;

/** Which side of the service a span is from, for its colour. */
export function groupOf({ name, kind }: Span): string {
  return (
    GROUPS.find(([, pattern]) => pattern.test(name))?.[0] ?? (kind === 'client' ? 'call' : 'other')
  );
}
