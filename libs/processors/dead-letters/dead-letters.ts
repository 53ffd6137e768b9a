import type { Database } from '#database';
import type { Units } from '#event-store';
import { chore, FrameworkError, type UnitOfWork } from '#messaging/internal';
import type { Logger } from '#telemetry';
import type { Batch, Component, Delivery } from '../components/component.ts';
import { completePlans, planFor } from '../components/plan.ts';
import { isCircumstantial } from '../failures.ts';
import type { StreamingProcessor } from '../streaming/streaming-processor.ts';
import { wholeSegment } from '../tokens/segment.ts';
import { carefully } from './carefully.ts';
import type { DeadLetter, DeadSequence } from './letter.ts';
import { defaultDeadLetterOptions, judge } from './policy.ts';
import { LetterQueue } from './queue.ts';

/** Which parked sequences to retry. All of them, unless narrowed. */
export interface RetryChoice {
  readonly sequence?: string;
  /** Goes by a sequence's first letter. */
  readonly filter?: (first: DeadLetter) => boolean;
  /** Stop after this many sequences. */
  readonly limit?: number;
  /** Only those whose automatic retry is due. */
  readonly due?: boolean;
  /** Stops before the next letter. */
  readonly signal?: AbortSignal;
}

/** What a retry came to. */
export interface RetryReport {
  /** Letters that were handled, and are gone. */
  handled: number;
  /** Letters that the enqueue policy dropped. */
  evicted: number;
  /** Sequences that are still parked, because a letter failed again. */
  failed: number;
}

/** The dead letters of one processor. Any node can work on them, also several at once. */
export class DeadLetters {
  readonly #processor: StreamingProcessor;
  readonly #database: Database;
  readonly #units: Units;
  readonly #log: Logger;

  constructor(processor: StreamingProcessor, database: Database, units: Units, log: Logger) {
    this.#processor = processor;
    this.#database = database;
    this.#units = units;
    this.#log = log;
  }

  /** Parked sequences, oldest first, after the one with the id `after`. */
  list(page: { after?: number; limit?: number } = {}): Promise<DeadSequence[]> {
    return this.#queue().sequences(page);
  }

  /** Hands letters to their component again, in order, each in a unit of work of its own. */
  async retry(choice: RetryChoice = {}): Promise<RetryReport> {
    const { sequence, due, filter = () => true, signal } = choice;
    const report = { handled: 0, evicted: 0, failed: 0 };
    let { limit = Infinity } = choice;
    for (let after = 0; ;) {
      const page = await this.#queue().sequences({ after, sequence, due, limit: 100 });
      for (const parked of page) {
        after = parked.id;
        if (limit <= 0 || signal?.aborted) return report;
        if (!filter(parked.first)) continue;
        limit--;
        for (let outcome; !signal?.aborted && (outcome = await this.#retryFirst(parked, due));) {
          report[outcome]++;
          if (outcome === 'failed') break;
        }
      }
      if (page.length === 0) return report;
    }
  }

  /** Drops one letter for good. Those behind it stay parked until they are retried. */
  async evict(id: number): Promise<void> {
    const { name } = this.#processor;
    const found = await this.#database.pool.transaction((execute) =>
      new LetterQueue(execute, name).remove(id),
    );
    if (!found) throw new FrameworkError('not-found', `${name} has no dead letter ${id}.`);
  }

  #retryFirst(parked: DeadSequence, due = false): Promise<keyof RetryReport | undefined> {
    const work = (unit: UnitOfWork) => this.#attempt(unit, parked, due);
    return this.#units.persist(chore(this.#processor.name), work);
  }

  async #attempt(unit: UnitOfWork, parked: DeadSequence, due: boolean) {
    const { name, components, invoker } = this.#processor;
    const queue = new LetterQueue(this.#database.executeIn(unit), name);
    await queue.lock(parked.first.component, parked.first.sequence);
    // Another node may have got here first.
    const letter = (await queue.sequences({ id: parked.id, due }))[0]?.first;
    if (!letter) return undefined;
    const component = components.find((one) => one.name === letter.component);
    try {
      if (!component) throw new Error(`${name} has no component ${letter.component} any more.`);
      await carefully(invoker.batchIn(unit, wholeSegment), async (batch) => {
        const deliveries = await this.#deliveriesOf(letter, component, batch);
        if (deliveries.length > 0) await component.handle(deliveries, batch);
      });
      await queue.remove(letter.id);
      return 'handled';
    } catch (error) {
      if (isCircumstantial(error)) throw error;
      const options = component?.deadLetters ?? defaultDeadLetterOptions;
      const { record, tries } = letter;
      const judgement = judge(options, { error, record, letter, tries: tries + 1 });
      if (judgement.action !== 'evict') {
        await queue.requeue(parked.id, letter, judgement);
        return 'failed';
      }
      await queue.remove(letter.id);
      const where = { processor: name, sequence: letter.sequence, position: record.position };
      this.#log.warn({ err: error, ...where }, 'A dead letter is evicted by its policy.');
      return 'evicted';
    }
  }

  // Read afresh, so that today's upcasters and handlers apply.
  async #deliveriesOf(letter: DeadLetter, component: Component, batch: Batch): Promise<Delivery[]> {
    const { record, replayed: replaying } = letter;
    const plan = planFor(component, record, this.#processor.source.decode);
    const routes = (await completePlans(component, [plan], batch)).flatMap((one) => one.routes);
    const own = routes.filter(({ sequence }) => sequence === letter.sequence);
    // It may have been parked under a guess, when it was unreadable, or under an older policy.
    const misplaced = own.length === 0 && (!component.discover || letter.unreadable);
    return (misplaced ? routes : own).map((route) => ({ ...route, record, replaying, letter }));
  }

  #queue(): LetterQueue {
    return new LetterQueue(this.#database.pool.read, this.#processor.name);
  }
}
