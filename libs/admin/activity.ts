export const SLOT_MS = 5000;
const SLOTS = 60;
/** Each bucket of durations ends a fifth later than the one before. */
const GROWTH = 1.2;
const SHORTEST_MS = 0.1;

/** What ended in five seconds. The traces are sampled ones, if there were any. */
export interface Point {
  readonly at: string;
  readonly count: number;
  readonly failed: number;
  readonly p99Ms: number;
  readonly slowestTraceId?: string;
  readonly failedTraceId?: string;
}

class Slot {
  readonly number: number;
  readonly buckets: (number | undefined)[] = [];
  count = 0;
  failed = 0;
  longestMs = 0;
  slowest: { ms: number; traceId: string } | undefined;
  failedTraceId: string | undefined;

  constructor(number: number) {
    this.number = number;
  }

  get point(): Point {
    const { count, failed, failedTraceId } = this;
    let faster = 0;
    const bucket = this.buckets.findIndex((inIt) => (faster += inIt ?? 0) >= count * 0.99);
    const p99Ms = Math.min(SHORTEST_MS * GROWTH ** bucket, this.longestMs);
    const at = new Date(this.number * SLOT_MS).toISOString();
    return { at, count, failed, p99Ms, slowestTraceId: this.slowest?.traceId, failedTraceId };
  }
}

/** The last five minutes of one kind of work on this node. It has no timer. */
export class Activity {
  readonly #slots: Slot[] = [];

  record(ms: number, hasFailed: boolean, traceId: string | undefined, now = Date.now()): void {
    const number = Math.floor(now / SLOT_MS);
    const slot = (this.#slots[number % SLOTS] = this.#slot(number));
    const bucket = Math.max(0, Math.ceil(Math.log(ms / SHORTEST_MS) / Math.log(GROWTH)));
    slot.buckets[bucket] = (slot.buckets[bucket] ?? 0) + 1;
    slot.count++;
    slot.longestMs = Math.max(slot.longestMs, ms);
    if (hasFailed) slot.failed++;
    if (traceId && hasFailed) slot.failedTraceId = traceId;
    if (traceId && ms >= (slot.slowest?.ms ?? 0)) slot.slowest = { ms, traceId };
  }

  /** Whether a point leads to this trace. */
  leadsTo(traceId: string): boolean {
    return this.#slots.some(
      (slot) => slot.slowest?.traceId === traceId || slot.failedTraceId === traceId,
    );
  }

  /** Oldest first. The last is still filling. */
  points(now = Date.now()): Point[] {
    const first = Math.floor(now / SLOT_MS) - SLOTS + 1;
    return Array.from({ length: SLOTS }, (_, at) => this.#slot(first + at).point);
  }

  #slot(number: number): Slot {
    const slot = this.#slots[number % SLOTS];
    return slot?.number === number ? slot : new Slot(number);
  }
}
