import type { tracing } from '@opentelemetry/sdk-node';
import { Registry } from '#messaging/internal';
import { KeptTrace, type TraceSummary, type TraceView } from './kept-trace.ts';
import { cut, viewOf } from './span-view.ts';

/** No trace may have more, nor more than a quarter of all. */
const TRACE_BYTES = 2 * 1024 * 1024;

/** Which traces to list. */
export interface TraceFilter {
  /** Part of the name of any span, in any letter case. */
  readonly name?: string;
  readonly status?: 'ok' | 'error';
  readonly minMs?: number;
  /** False leaves out batches, snapshots and housekeeping, unless they have failed. */
  readonly chores?: boolean;
  readonly limit: number;
}

/** Traces in the order in which they came, and their size. */
class TraceQueue extends Map<string, KeptTrace> {
  bytes = 0;

  put(trace: KeptTrace): void {
    this.set(trace.id, trace).bytes += trace.bytes;
  }

  take(trace = this.values().next().value as KeptTrace): KeptTrace {
    this.delete(trace.id);
    this.bytes -= trace.bytes;
    return trace;
  }
}

/**
 * A span processor that keeps the latest traces in memory, with their log lines. The oldest go first,
 * but failed ones may hold on to a quarter of the room, and so may those that are wanted.
 */
export class RecentTraces implements tracing.SpanProcessor {
  /** Asked about each trace that is about to go. */
  readonly wants = new Registry<(traceId: string) => boolean>();
  readonly #mostBytes: number;
  readonly #sound = new TraceQueue();
  readonly #failed = new TraceQueue();
  readonly #wanted = new TraceQueue();
  readonly #queues = [this.#wanted, this.#failed, this.#sound];
  readonly #starts = new WeakMap<object, number>();

  constructor(mostBytes: number) {
    this.#mostBytes = mostBytes;
  }

  get bytes(): number {
    return this.#sound.bytes + this.#failed.bytes + this.#wanted.bytes;
  }

  onStart(span: object): void {
    this.#starts.set(span, performance.timeOrigin + performance.now());
  }

  onEnd(span: tracing.ReadableSpan): void {
    const { traceId } = span.spanContext();
    const view = viewOf(span, this.#starts.get(span));
    const isRoot = span.parentSpanContext?.isRemote ?? !span.parentSpanContext;
    this.#change(traceId, (trace) => trace.addSpan(view, isRoot));
    for (const other of new Set(view.links.map((link) => link.traceId))) {
      if (!this.#find(other)) continue;
      const link = JSON.stringify({ traceId, spanId: view.spanId, name: view.name });
      this.#change(other, (trace) => trace.add('linkedFrom', link));
    }
  }

  addLog(
    traceId: string,
    line: { readonly level?: string; readonly [field: string]: unknown },
  ): void {
    const json = JSON.stringify(line, (_, value: unknown) =>
      typeof value === 'string' ? cut(value) : value,
    );
    this.#change(traceId, (trace) =>
      trace.add('logs', json, /^(warn|error|fatal)$/.test(line.level ?? '')),
    );
  }

  /** The newest first. */
  list({ name, status, minMs = 0, chores = true, limit }: TraceFilter): TraceSummary[] {
    const text = name?.toLowerCase();
    return this.#queues
      .flatMap((queue) => [...queue.values()])
      .flatMap((trace) => (!text || trace.mentions(text) ? (trace.summary ?? []) : []))
      .filter((one) => one.durationMs >= minMs && one.status === (status ?? one.status))
      .filter((one) => chores || one.status === 'error' || !isChore(one.name))
      .sort((a, b) => Number(a.startedAt < b.startedAt) - Number(a.startedAt > b.startedAt))
      .slice(0, limit);
  }

  get(traceId: string): TraceView | undefined {
    return this.#find(traceId)?.view;
  }

  forceFlush(): Promise<void> {
    return Promise.resolve();
  }

  shutdown(): Promise<void> {
    return Promise.resolve();
  }

  #find(traceId: string): KeptTrace | undefined {
    return this.#queues.find((queue) => queue.has(traceId))?.get(traceId);
  }

  #change(traceId: string, change: (trace: KeptTrace) => unknown): void {
    const queue = this.#queues.find((one) => one.has(traceId)) ?? this.#sound;
    const known = queue.get(traceId);
    const trace = known ?? new KeptTrace(traceId, Math.min(TRACE_BYTES, this.#mostBytes / 4));
    queue.bytes -= known?.bytes ?? 0;
    change(trace);
    queue.put(trace);
    if (trace.hasFailed && queue === this.#sound) this.#failed.put(queue.take(trace));
    while (this.bytes > this.#mostBytes) this.#dropOne();
  }

  #dropOne(): void {
    const queue = this.#queues.find(({ bytes }) => bytes > this.#mostBytes / 4) ?? this.#sound;
    const trace = queue.take();
    if (queue !== this.#wanted && this.wants.items.some((wants) => wants(trace.id)))
      this.#wanted.put(trace);
  }
}

function isChore(name: string): boolean {
  return /^(EventProcessor\.batch|Housekeeping|Snapshots)\b/.test(name);
}
