import { delayAfter, pause } from '#messaging';
import { componentOf } from '../components/component.ts';
import type { Batch, Component, ComponentLike, Delivery } from '../components/component.ts';
import { hashOf, owns, type Segment } from '../tokens/segment.ts';
import { defaultDeadLetterOptions, isCircumstantial, judge } from './policy.ts';
import type { DeadLetterOptions } from './policy.ts';
import { LetterQueue } from './queue.ts';

/** Tells a worker to run its batch again, carefully, so that the failure can be pinned down. */
export class NeedsCare extends Error {}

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
  // Only a segment's owner parks its sequences, so each set holds all that are parked, and maybe
  // some that have been retried since. It goes when the claim does.
  const suspects = new WeakMap<Segment, Set<string>>();

  async function suspectsOf({ segment, database, unit, processor }: Batch): Promise<Set<string>> {
    const known = suspects.get(segment);
    if (known && known.size <= options.maxSequences * 2) return known;
    const parked = await new LetterQueue(database.readIn(unit), processor).parked(inner.name);
    const own = new Set(parked.filter((sequence) => owns(segment, hashOf(sequence))));
    suspects.set(segment, own);
    return own;
  }

  async function handle(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    // A letter that is being retried is in the queue already.
    if (deliveries[0]?.letter) return inner.handle(deliveries, batch);
    const parked = await suspectsOf(batch);
    const { database, unit } = batch;
    // A nested unit is free until there is a transaction. After that it costs a savepoint.
    const free = !inner.batched && !database.openedBy(unit);
    if (parked.size > 0 && !inner.batched) {
      batch.careful ||= deliveries.some(({ sequence }) => parked.has(sequence));
    }
    const queue = new LetterQueue(database.executeIn(unit), batch.processor);
    const healthy: Delivery[] = [];
    for (const delivery of deliveries) {
      const { sequence } = delivery;
      const ahead = parked.has(sequence) ? await queue.lock(inner.name, sequence) : undefined;
      if (ahead) {
        await queue.park(inner.name, options, delivery, ahead);
        continue;
      }
      parked.delete(sequence);
      if (batch.careful || free) await handleAlone(delivery, batch, queue, parked);
      else healthy.push(delivery);
    }
    if (healthy.length === 0) return;
    await inner.handle(healthy, batch).catch((error: unknown) => {
      throw isCircumstantial(error) ? error : new NeedsCare();
    });
  }

  async function handleAlone(
    delivery: Delivery,
    batch: Batch,
    queue: LetterQueue,
    parked: Set<string>,
  ) {
    const { unit, telemetry, processor } = batch;
    const { record, sequence } = delivery;
    for (let tries = 1; ; tries++) {
      try {
        return await unit.nest(unit.message, (own) => inner.handle([delivery], batch.within(own)));
      } catch (error) {
        if (isCircumstantial(error) || unit.failed) throw error;
        if (tries < options.tries && !delivery.unreadable) {
          await pause(delayAfter(tries, options.backoff), unit.signal);
          continue;
        }
        const judgement = judge(options, { error, record, tries });
        const parks = judgement.action === 'enqueue' || judgement.action === 'requeue';
        const fields = { err: error, processor, sequence, position: record.position };
        telemetry.log.warn(fields, parks ? 'An event is parked.' : 'An event is passed over.');
        if (!parks) return;
        parked.add(sequence);
        // Parking opens the transaction, which must not make later failures repeat earlier calls.
        batch.careful = true;
        return queue.park(inner.name, options, delivery, judgement);
      }
    }
  }

  const { tries, maxSequences, maxLength, autoRetry } = options;
  const deadLetters = { tries, maxSequences, maxLength, autoRetry };
  return {
    ...inner,
    deadLetters: options,
    handle,
    describe: () => ({ ...inner.describe(), deadLetters }),
  };
}
