import { isOutage, type Database, type Execute } from '#database/internal';
import type { EventStore, Units } from '#event-store';
import { chore, FrameworkError, hasCode, type UnitOfWork } from '#messaging/internal';
import { needsAnotherRelease, type Releases } from '#releases/internal';
import type { Telemetry } from '#telemetry';
import type { Batch, Component, Delivery } from '../components/component.ts';
import { completePlans, planFor } from '../components/plan.ts';
import { isCircumstantial } from '../failures.ts';
import { eventWork } from '../releases/outline.ts';
import type { StreamingProcessor } from '../streaming/streaming-processor.ts';
import { wholeSegment } from '../tokens/segment.ts';
import { carefully } from './carefully.ts';
import type { DeadLetter, DeadSequence } from './letter.ts';
import { defaultDeadLetterOptions, judge } from './policy.ts';
import { LetterQueue, type SequencePage } from './queue.ts';
import { awaitedBy, guessesSequences } from './unreadable.ts';

/** When an automatic retry looks again at a letter that it could not try. */
const LOOK_AGAIN_MS = 5000;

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
  /** Sequences that are left as they were, for a node of another release. Absent if there are none. */
  left?: number;
}

/** What dead letters are retried with. */
export interface DeadLetterParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly units: Units;
  readonly releases: Releases;
  readonly telemetry: Telemetry;
}

/** The dead letters of one processor. Any node can work on them, also several at once. */
export class DeadLetters {
  readonly #processor: StreamingProcessor;
  readonly #parts: DeadLetterParts;

  constructor(processor: StreamingProcessor, parts: DeadLetterParts) {
    this.#processor = processor;
    this.#parts = parts;
  }

  /** Parked sequences, oldest first, after the one with the id `after`. */
  async list(page: { after?: number; limit?: number } = {}): Promise<DeadSequence[]> {
    const { after, limit = 1000 } = page;
    const { items, next } = await this.page({ after, limit });
    if (next === null || items.length === limit) return items;
    return items.concat(await this.list({ after: next, limit: limit - items.length }));
  }

  /** Like `list`, but it ends early where letters are large. @internal */
  page(range: { after?: number; limit?: number }): Promise<SequencePage> {
    return this.#queue().page(range);
  }

  /** Hands letters to their component again, in order, each in a unit of work of its own. */
  async retry(choice: RetryChoice = {}): Promise<RetryReport> {
    const report: RetryReport = { handled: 0, evicted: 0, failed: 0 };
    await this.#retryAll(choice, report);
    const { sequence, signal } = choice;
    if (sequence !== undefined && this.#processor.components.some(guessesSequences)) {
      // Events of other sequences may have waited only for an unreadable letter of this one.
      const filter = ({ diagnostics, tries }: DeadLetter) =>
        diagnostics.waitsFor === sequence && tries === 0;
      await this.#retryAll({ filter, signal }, report);
    }
    return report;
  }

  /** Retries the sequences that are due, until `isStopped`. @internal */
  retryDue(isStopped: () => boolean): Promise<void> {
    return this.#retryAll({ due: true }, { handled: 0, evicted: 0, failed: 0 }, isStopped);
  }

  /** Drops one letter for good. Those behind it stay parked until they are retried. */
  async evict(id: number): Promise<void> {
    const { name } = this.#processor;
    const found = await this.#parts.database.pool.transaction((execute) =>
      new LetterQueue(execute, name).remove(id),
    );
    if (!found) throw new FrameworkError('not-found', `${name} has no dead letter ${id}.`);
  }

  async #retryAll(
    choice: RetryChoice,
    report: RetryReport,
    isStopped = () => choice.signal?.aborted,
  ): Promise<void> {
    const { sequence, due, filter = () => true } = choice;
    let { limit = Infinity } = choice;
    for await (const parked of this.#queue().sequences({ sequence, due })) {
      if (limit <= 0 || isStopped()) return;
      if (!filter(parked.first)) continue;
      limit--;
      for (let outcome; !isStopped() && (outcome = await this.#retryFirst(parked, due));) {
        report[outcome] = (report[outcome] ?? 0) + 1;
        if (outcome === 'failed' || outcome === 'left') break;
      }
    }
  }

  #retryFirst(parked: DeadSequence, due = false): Promise<keyof RetryReport | undefined> {
    const work = (unit: UnitOfWork) => this.#attempt(unit, parked, due);
    return this.#parts.units.persist(chore(this.#processor.name), work);
  }

  async #attempt(unit: UnitOfWork, parked: DeadSequence, due: boolean) {
    const { name, components, invoker } = this.#processor;
    const execute = this.#parts.database.executeIn(unit);
    const queue = new LetterQueue(execute, name);
    await queue.lock(parked.first.component, parked.first.sequence);
    // Another node may have got here first.
    const letter = await queue.first(parked.id, due);
    if (!letter) return undefined;
    const untried = async (outcome: 'left' | 'failed') => {
      if (due) await queue.postpone(parked.id, LOOK_AGAIN_MS);
      return outcome;
    };
    const { record, sequence, tries } = letter;
    const component = components.find((one) => one.name === letter.component);
    if (!component || (await this.#isForeign(letter, execute))) return untried('left');
    if (await this.#wouldOvertake(letter, component, queue)) return untried('failed');
    let deliveries: Delivery[] = [];
    try {
      await carefully(invoker.batchIn(unit, wholeSegment), async (batch) => {
        deliveries = await this.#deliveriesOf(letter, component, batch);
        if (deliveries.length > 0) await component.handle(deliveries, batch);
      });
      await queue.remove(letter.id);
      return 'handled';
    } catch (error) {
      const { log } = this.#parts.telemetry;
      const where = { processor: name, sequence, position: record.position };
      if (isCircumstantial(error, deliveries)) {
        if (needsAnotherRelease(error)) return untried('left');
        if (!due || isOutage(error) || hasCode(error, 'concurrency-conflict')) throw error;
        // It would stay the first that is due, and so end every round before the others had a turn.
        log.warn({ err: error, ...where }, 'The retry of a dead letter is put off.');
        return untried('failed');
      }
      const options = component.deadLetters ?? defaultDeadLetterOptions;
      const judgement = judge(options, { error, record, letter, tries: tries + 1 });
      if (judgement.action !== 'evict') {
        await queue.requeue(parked.id, letter, judgement);
        return 'failed';
      }
      await queue.remove(letter.id);
      log.warn({ err: error, ...where }, 'A dead letter is evicted by its policy.');
      return 'evicted';
    }
  }

  async #wouldOvertake(
    letter: DeadLetter,
    component: Component,
    queue: LetterQueue,
  ): Promise<boolean> {
    const { record, sequence, diagnostics } = letter;
    if (!guessesSequences(component)) return false;
    // A letter that is in this sequence only in case it concerns it has no order to keep there.
    const { routes } = planFor(component, record, this.#processor.source.decode);
    if (!diagnostics.waitsFor && !routes.some((route) => route.sequence === sequence)) return false;
    const unreadable = await queue.unreadableWith(component.name, record.tags);
    return awaitedBy(record, sequence, unreadable) !== undefined;
  }

  // With no handler for the event here, a retry would remove the letter and do nothing.
  async #isForeign({ component, record }: DeadLetter, execute: Execute): Promise<boolean> {
    const { releases } = this.#parts;
    const { name } = this.#processor;
    const work = eventWork({ component, name: record.name, version: record.version });
    if (releases.deployment.own('processor', name)?.takes.includes(work)) return false;
    const all = (await releases.refresh(execute)).all('processor', name);
    return all.some(({ retired, takes }) => !retired && takes.includes(work));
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
    return new LetterQueue(this.#parts.database.pool.read, this.#processor.name);
  }
}
