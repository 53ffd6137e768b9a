import { isOutage, readPages, type Database, type Execute, type Page } from '#database/internal';
import type {
  Batch,
  Component,
  DeadLetter,
  DeadSequence,
  Delivery,
} from '#event-handlers/internal';
import type { EventStore, Units } from '#event-store';
import { backgroundMessage, FrameworkError, hasCode, type UnitOfWork } from '#messaging/internal';
import { needsAnotherRelease, type Releases } from '#releases/internal';
import { wholeSegment } from '#sources/internal';
import type { Telemetry } from '#telemetry';
import { refuseDropping } from '../erasures/guards.ts';
import { isCircumstantial } from '../failures.ts';
import { completePlans, planFor } from '../plan.ts';
import { eventWork } from '../releases/outline.ts';
import type { StreamingProcessor } from '../streaming/streaming-processor.ts';
import { isolated } from './isolate.ts';
import { ParkedSequences } from './listing.ts';
import { defaultDeadLetterOptions, judge } from './policy.ts';
import { LetterQueue } from './queue.ts';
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

type Outcome = keyof RetryReport;

/** The retry of the first letter of one sequence. */
interface Retry {
  readonly parked: DeadSequence;
  /** It is an automatic one. */
  readonly due: boolean;
  /** Set once a letter has been handed to its component. */
  letter?: DeadLetter;
}

// A letter that could not be tried is postponed. It would otherwise stay the first that is due, and
// end every round of automatic retries before the others had a turn.
async function putOff(queue: LetterQueue, retry: Retry, outcome: Outcome): Promise<Outcome> {
  if (retry.due) await queue.postpone(retry.parked.id, LOOK_AGAIN_MS);
  return outcome;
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
  list(page: { after?: number; limit?: number } = {}): Promise<DeadSequence[]> {
    return readPages((part) => this.page(part), { after: page.after, limit: page.limit ?? 1000 });
  }

  /** Like `list`, but it ends early where letters are large. @internal */
  page(range: { after?: number; limit?: number }): Promise<Page<DeadSequence>> {
    return this.#parked().page(range);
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
    const found = await this.#parts.database.pool.transaction(async (execute) => {
      await refuseDropping(name, execute, id);
      return new LetterQueue(execute, name).remove(id);
    });
    if (!found) throw new FrameworkError('not-found', `${name} has no dead letter ${id}.`);
  }

  async #retryAll(
    choice: RetryChoice,
    report: RetryReport,
    isStopped = () => choice.signal?.aborted,
  ): Promise<void> {
    const { sequence, due, filter = () => true } = choice;
    let { limit = Infinity } = choice;
    for await (const parked of this.#parked().sequences({ sequence, due })) {
      if (limit <= 0 || isStopped()) return;
      if (!filter(parked.first)) continue;
      limit--;
      for (let outcome; !isStopped() && (outcome = await this.#retryFirst(parked, due));) {
        report[outcome] = (report[outcome] ?? 0) + 1;
        if (outcome === 'failed' || outcome === 'left') break;
      }
    }
  }

  async #retryFirst(parked: DeadSequence, due = false): Promise<Outcome | undefined> {
    const { units } = this.#parts;
    const message = backgroundMessage(this.#processor.name);
    const retry: Retry = { parked, due };
    try {
      return await units.persist(message, (unit) => this.#attempt(unit, retry));
    } catch (error) {
      if (!retry.letter || isOutage(error)) throw error;
      // The commit has failed, and taken with it the record of this try.
      return units.run(message, async (unit) => {
        const { queue, letter } = await this.#lockFirst(unit, retry);
        if (!letter || letter.id !== retry.letter?.id) return undefined;
        return this.#settle(queue, retry, letter, error);
      });
    }
  }

  async #attempt(unit: UnitOfWork, retry: Retry): Promise<Outcome | undefined> {
    const { components, invoker } = this.#processor;
    const { queue, letter, execute } = await this.#lockFirst(unit, retry);
    if (!letter) return undefined;
    const component = components.find((one) => one.name === letter.component);
    if (!component || (await this.#isForeign(letter, execute))) return putOff(queue, retry, 'left');
    await this.#parts.store.open([letter.record], unit);
    if (await this.#wouldOvertake(letter, component, queue)) return putOff(queue, retry, 'failed');
    retry.letter = letter;
    let deliveries: Delivery[] = [];
    try {
      await isolated(invoker.batchIn(unit, [wholeSegment]), async (batch) => {
        deliveries = await this.#deliveriesOf(letter, component, batch);
        if (deliveries.length > 0) await component.handle(deliveries, batch);
      });
      await queue.remove(letter.id);
      return 'handled';
    } catch (error) {
      if (isOutage(error) || hasCode(error, 'concurrency-conflict')) throw error;
      return this.#settle(queue, retry, letter, error, deliveries);
    }
  }

  // There is no letter if another node has got here first.
  async #lockFirst(unit: UnitOfWork, { parked, due }: Retry) {
    const execute = this.#parts.database.executeIn(unit);
    const queue = new LetterQueue(execute, this.#processor.name);
    await queue.lock(parked.first.component, parked.first.sequence);
    const letter = await new ParkedSequences(execute, this.#processor.name).first(parked.id, due);
    return { execute, queue, letter };
  }

  /** Decides what becomes of a letter whose retry has failed. */
  async #settle(
    queue: LetterQueue,
    retry: Retry,
    letter: DeadLetter,
    error: unknown,
    deliveries?: readonly Delivery[],
  ): Promise<Outcome> {
    const { name, components } = this.#processor;
    const { log } = this.#parts.telemetry;
    const { record, sequence, tries } = letter;
    const where = { processor: name, sequence, position: record.position };
    if (isCircumstantial(error, deliveries)) {
      if (needsAnotherRelease(error)) return putOff(queue, retry, 'left');
      if (!retry.due) throw error;
      log.warn({ err: error, ...where }, 'The retry of a dead letter is put off.');
      return putOff(queue, retry, 'failed');
    }
    const component = components.find((one) => one.name === letter.component);
    const options = component?.deadLetters ?? defaultDeadLetterOptions;
    const judgement = judge(options, { error, record, letter, tries: tries + 1 });
    if (judgement.action !== 'evict') {
      await queue.requeue(retry.parked.id, letter, judgement);
      return 'failed';
    }
    await queue.remove(letter.id);
    log.warn({ err: error, ...where }, 'A dead letter is evicted by its policy.');
    return 'evicted';
  }

  async #wouldOvertake(
    letter: DeadLetter,
    component: Component,
    queue: LetterQueue,
  ): Promise<boolean> {
    const { record, sequence, diagnostics } = letter;
    if (!guessesSequences(component)) return false;
    // A letter that was parked here only in case it concerns this sequence has no order to keep in
    // it.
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

  #parked(): ParkedSequences {
    return new ParkedSequences(this.#parts.database.pool.read, this.#processor.name);
  }
}
