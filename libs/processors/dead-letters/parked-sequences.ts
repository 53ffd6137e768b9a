import type { Batch, Delivery } from '#event-handlers/internal';
import { hashOf, owns, type Segment } from '#sources/internal';
import { LetterQueue } from './queue.ts';

/** With more parked sequences than this, each event's is looked up rather than all remembered. */
const NAMES_KEPT = 10_000;
const LIST_AGAIN_MS = 60_000;

/** Sequences that may be parked. Any other of the batch is certainly not. */
export type MaybeParked = Pick<Set<string>, 'has' | 'delete'> & { add(sequence: string): unknown };

/** Remembers which sequences of one component are parked, so that other events cost no look-up. */
export class ParkedSequences {
  readonly #component: string;
  // Only a segment's owner parks its sequences, so each set holds all that are parked, and maybe
  // some that have been retried since. It goes when the claim does.
  readonly #known = new WeakMap<Segment, Set<string>>();
  // Until this time, a segment takes the queue to be too long for its names to be kept in memory.
  readonly #tooManyUntil = new WeakMap<Segment, number>();

  constructor(component: string) {
    this.#component = component;
  }

  /** For these deliveries. Whoever parks a sequence must add it. */
  async among(deliveries: readonly Delivery[], batch: Batch): Promise<MaybeParked> {
    const { segments } = batch;
    if (segments.length === 1) return this.#ofSegment(batch.segment, deliveries, batch);
    const sets = await Promise.all(
      segments.map(async (one) => this.#ofSegment(one, deliveries, batch)),
    );
    const setOf = (sequence: string) => {
      const hash = hashOf(sequence);
      return sets[segments.findIndex((one) => owns(one, hash))] as Set<string>;
    };
    return {
      has: (sequence) => setOf(sequence).has(sequence),
      add: (sequence) => setOf(sequence).add(sequence),
      delete: (sequence) => setOf(sequence).delete(sequence),
    };
  }

  #ofSegment(
    segment: Segment,
    deliveries: readonly Delivery[],
    batch: Batch,
  ): Set<string> | Promise<Set<string>> {
    const known = this.#known.get(segment);
    return known && known.size <= NAMES_KEPT * 2 ? known : this.#read(segment, deliveries, batch);
  }

  async #read(
    segment: Segment,
    deliveries: readonly Delivery[],
    { database, unit, processor }: Batch,
  ): Promise<Set<string>> {
    const queue = new LetterQueue(database.readIn(unit), processor);
    this.#known.delete(segment);
    if (performance.now() >= (this.#tooManyUntil.get(segment) ?? 0)) {
      const parked = await queue.parked(this.#component, NAMES_KEPT);
      // If the batch has been given up meanwhile, a later one may have parked more.
      unit.assertOpen();
      if (parked) {
        const own = new Set(parked.filter((sequence) => owns(segment, hashOf(sequence))));
        this.#known.set(segment, own);
        return own;
      }
      this.#tooManyUntil.set(segment, performance.now() + LIST_AGAIN_MS);
    }
    const sequences = deliveries.map(({ sequence }) => sequence);
    return new Set(await queue.parkedAmong(this.#component, sequences));
  }
}
