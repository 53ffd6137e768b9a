import type { SpanView } from './span-view.ts';

/** A trace in a list. Its name is that of its first span, and it has failed if any span has. */
export interface TraceSummary {
  readonly traceId: string;
  readonly name: string;
  readonly startedAt: string;
  readonly durationMs: number;
  readonly status: 'ok' | 'error';
  readonly spanCount: number;
}

/** All that is kept of a trace. */
export interface TraceView extends TraceSummary {
  readonly spans: readonly SpanView[];
  readonly logs: readonly object[];
  /** Spans of other traces that link to this one. */
  readonly linkedFrom: readonly { traceId: string; spanId: string; name: string }[];
  /** How many spans, lines and links there was no room for. */
  readonly dropped: number;
}

type Part = 'spans' | 'logs' | 'linkedFrom';

/** With its entry in a map, its lists and its set. */
const TRACE_BYTES = 800;
const PART_BYTES = 100;

/** One trace. Its parts are kept as JSON, whose size is known and which holds on to nothing else. */
export class KeptTrace {
  readonly id: string;
  bytes = TRACE_BYTES;
  hasFailed = false;
  readonly #parts: Record<Part, string[]> = { spans: [], logs: [], linkedFrom: [] };
  readonly #names = new Set<string>();
  readonly #mostBytes: number;
  #first: { name: string; isRoot: boolean; startMs: number } | undefined;
  #startMs = Infinity;
  #endMs = 0;
  #dropped = 0;

  constructor(id: string, mostBytes: number) {
    this.id = id;
    this.#mostBytes = mostBytes;
  }

  addSpan(span: SpanView, isRoot: boolean): void {
    const { name, startMs, durationMs, status } = span;
    this.hasFailed ||= status === 'error';
    this.#startMs = Math.min(this.#startMs, startMs);
    this.#endMs = Math.max(this.#endMs, startMs + durationMs);
    const first = this.#first;
    if (!first || (isRoot === first.isRoot ? startMs < first.startMs : isRoot))
      this.#first = { name, isRoot, startMs };
    const isVital =
      isRoot || status === 'error' || (span.kind !== 'client' && !this.#names.has(name));
    if (!this.add('spans', JSON.stringify(span), isVital) || this.#names.has(name)) return;
    this.#names.add(name);
    this.bytes += PART_BYTES + 2 * name.length;
  }

  /** Says whether there was room. Parents and failures end last, so a quarter is kept for what is vital. */
  add(part: Part, json: string, isVital = false): boolean {
    const bytes = PART_BYTES + 2 * json.length;
    const fits = this.bytes + bytes <= this.#mostBytes * (isVital ? 1 : 0.75);
    if (fits) this.#parts[part].push(json);
    if (fits) this.bytes += bytes;
    else this.#dropped++;
    return fits;
  }

  /** Whether any span's name holds this lower-case text. */
  mentions(text: string): boolean {
    return [...this.#names].some((name) => name.toLowerCase().includes(text));
  }

  /** Undefined until one of its spans has ended. */
  get summary(): TraceSummary | undefined {
    if (!this.#first) return undefined;
    return {
      traceId: this.id,
      name: this.#first.name,
      startedAt: new Date(this.#startMs).toISOString(),
      durationMs: Math.round((this.#endMs - this.#startMs) * 1000) / 1000,
      status: this.hasFailed ? 'error' : 'ok',
      spanCount: this.#parts.spans.length,
    };
  }

  get view(): TraceView | undefined {
    const { summary } = this;
    const parsed = <Of extends Part>(part: Of) =>
      JSON.parse(`[${this.#parts[part].join()}]`) as TraceView[Of];
    return (
      summary && {
        ...summary,
        spans: parsed('spans').toSorted((a, b) => a.startMs - b.startMs),
        logs: parsed('logs'),
        linkedFrom: parsed('linkedFrom'),
        dropped: this.#dropped,
      }
    );
  }
}
