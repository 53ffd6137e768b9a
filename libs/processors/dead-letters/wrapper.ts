import {
  componentOf,
  type Batch,
  type Component,
  type ComponentLike,
  type DeadLetterOptions,
  type Delivery,
} from '#event-handlers/internal';
import { metadataOf } from '#event-store/internal';
import { checkOptions, checkWhole, delayAfter, pause } from '#messaging/internal';
import type { Segment } from '#sources/internal';
import { traceIdOf } from '#telemetry/internal';
import { isCircumstantial, NeedsIsolation } from '../failures.ts';
import { isolated } from './isolate.ts';
import { ParkedSequences, type MaybeParked } from './parked-sequences.ts';
import { parkBehind, parkFirst } from './parking.ts';
import { defaultDeadLetterOptions, judge, waitingFor } from './policy.ts';
import { LetterQueue } from './queue.ts';
import { awaitedBy, type UnreadableLetter } from './unreadable.ts';

/**
 * Wraps a component in a sequenced dead-letter queue. An event that it fails at is parked, later
 * events of that sequence are parked behind it, and the other sequences go on.
 */
export function withDeadLetters(
  given: ComponentLike,
  overrides: Partial<DeadLetterOptions> = {},
): Component {
  const inner = componentOf(given);
  const options = { ...defaultDeadLetterOptions, ...overrides };
  const { tries, maxSequences, maxLength, autoRetry } = options;
  const subject = `The dead-letter queue of ${inner.name}`;
  checkOptions(subject, overrides, [
    'tries',
    'backoff',
    'policy',
    'maxSequences',
    'maxLength',
    'autoRetry',
  ]);
  checkOptions(`${subject}: backoff`, options.backoff, ['firstMs', 'maxMs'], ['maxTries']);
  checkOptions(`${subject}: autoRetry`, autoRetry, ['firstMs', 'maxMs', 'maxTries']);
  checkWhole(inner.name, { tries, maxSequences, maxLength });
  const target = { component: inner.name, options, roomUpTo: new WeakMap<Segment, number>() };
  const parkedSequences = new ParkedSequences(inner.name);
  // The batches in which the component has run SQL. Until then a nested unit for each event is
  // free. After that it would cost a savepoint, so a failure has the batch run again instead.
  const writing = new WeakSet<Batch>();
  const unreadables = new WeakMap<Batch, UnreadableLetter[] | undefined>();

  const queueOf = ({ database, unit, processor }: Batch) =>
    new LetterQueue(database.readIn(unit), processor);

  async function unreadablesOf(
    deliveries: readonly Delivery[],
    batch: Batch,
  ): Promise<UnreadableLetter[]> {
    if (!unreadables.has(batch))
      unreadables.set(batch, await queueOf(batch).unreadable(inner.name));
    const tags = () => deliveries.flatMap(({ record }) => record.tags);
    return unreadables.get(batch) ?? queueOf(batch).unreadableWith(inner.name, tags());
  }

  async function handle(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    // A letter that is being retried is in the queue already.
    if (deliveries[0]?.letter) return inner.handle(deliveries, batch);
    const parked = await parkedSequences.among(deliveries, batch);
    const alone = batch.isolating || !(inner.batched || writing.has(batch));
    const unreadable = inner.sequencesByPayload ? await unreadablesOf(deliveries, batch) : [];
    const together: Delivery[] = [];
    let repeats: Set<Delivery> | undefined;
    for (const delivery of deliveries) {
      const { sequence } = delivery;
      if (parked.has(sequence) && inner.repeatsAmong) {
        repeats ??= new Set(await inner.repeatsAmong(deliveries, batch));
        if (repeats.has(delivery) && together.push(delivery)) continue;
      }
      if (parked.has(sequence) && (await parkBehind(target, delivery, batch))) continue;
      parked.delete(sequence);
      const awaited = !delivery.unreadable && awaitedBy(delivery.record, sequence, unreadable);
      if (awaited) {
        await parkFirst(target, delivery, waitingFor(awaited, options), batch);
        parked.add(sequence);
      } else if (alone) await handleOrPark(delivery, batch, parked);
      else together.push(delivery);
    }
    if (together.length === 0) return;
    await inner.handle(together, batch).catch((error: unknown) => {
      throw isCircumstantial(error, together) ? error : new NeedsIsolation();
    });
  }

  function handleAlone(delivery: Delivery, batch: Batch): Promise<void> {
    const { unit, database } = batch;
    if (batch.isolating) return isolated(batch, (nested) => inner.handle([delivery], nested));
    return unit.nest(unit.message, async (own) => {
      await inner.handle([delivery], batch.within(own));
      if (database.transactionOf(own).usedBy(own)) writing.add(batch);
    });
  }

  async function handleOrPark(delivery: Delivery, batch: Batch, parked: MaybeParked) {
    const { unit, telemetry, processor } = batch;
    const { record, sequence } = delivery;
    for (let tried = 1; ; tried++) {
      try {
        return await handleAlone(delivery, batch);
      } catch (error) {
        if (isCircumstantial(error, [delivery]) || unit.failed) throw error;
        if (tried < tries && !delivery.unreadable) {
          await pause(delayAfter(tried, options.backoff), unit.signal);
          continue;
        }
        const judgement = judge(options, { error, record, tries: tried });
        const parks = judgement.action === 'enqueue' || judgement.action === 'requeue';
        if (parks) await parkFirst(target, delivery, judgement, batch);
        if (parks) parked.add(sequence);
        const trace_id = traceIdOf(metadataOf(record));
        const fields = { err: error, processor, sequence, position: record.position, trace_id };
        return telemetry.log.warn(fields, `An event is ${parks ? 'parked' : 'passed over'}.`);
      }
    }
  }

  const deadLetters = { tries, maxSequences, maxLength, autoRetry };
  return {
    ...inner,
    get batched() {
      return inner.batched;
    },
    deadLetters: options,
    handle,
    describe: () => ({ ...inner.describe(), deadLetters }),
  };
}
