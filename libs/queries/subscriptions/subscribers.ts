import { decodeError, type Converter, type EncodedError } from '#conversion/internal';
import type { Database } from '#database';
import { isSealed, openText, type EventStore } from '#event-store/internal';
import type { Query, QueryType, UnitOfWork, Unregister } from '#messaging';
import { Bulkhead, hasPersonalData, unavailable } from '#messaging/internal';
import type { Telemetry } from '#telemetry';
import type { SubscribeOptions } from '../options.ts';
import type { ReadModels } from '../runner.ts';
import { BufferBudget } from './budget.ts';
import { UpdateBuffer } from './buffer.ts';
import { Mailbox } from './mailbox.ts';
import { UpdateReceiver } from './receiver.ts';
import { Subscription } from './subscription.ts';
import { isErasure, lost, topicOf, type Envelope } from './topic.ts';
import { pinSnapshot } from './visibility.ts';

/** What subscriptions are made with. */
export interface SubscriberParts {
  readonly database: Database;
  readonly converter: Converter;
  readonly store: EventStore;
  readonly readModels: ReadModels;
  readonly telemetry: Telemetry;
}

/** The subscriptions that are open on this node. */
export class Subscribers {
  readonly #parts: SubscriberParts;
  readonly #max: number;
  readonly #places: Bulkhead;
  readonly #budget = new BufferBudget();
  readonly #receiver: UpdateReceiver;
  #stopped: Error | undefined;

  constructor(parts: SubscriberParts, max = 10_000) {
    const { log, metrics } = parts.telemetry;
    this.#parts = parts;
    this.#max = max;
    this.#places = metrics.watch('subscribers', Bulkhead.giving(max));
    this.#receiver = new UpdateReceiver(parts.database, log);
    const open = metrics.gauge('myelin_subscribers', 'Subscriptions that are open on this node.');
    metrics.beforeScrape([], () => open.set(this.#places.size - this.#places.free));
  }

  /** `ask` fetches the initial result, and calls `takeSnapshot` first in the handler's unit. */
  async open<Result, Update>(
    query: Query<unknown, Result, Update>,
    options: SubscribeOptions,
    reads: readonly string[],
    ask: (takeSnapshot: (unit: UnitOfWork) => Promise<void>) => Promise<Result>,
  ): Promise<Subscription<Result, Update>> {
    const { database, readModels } = this.#parts;
    const buffer = await this.#collect(query, options);
    let inInitial = (_xid: string): boolean => false;
    const initial = async () => {
      let pinned = inInitial;
      const result = await ask(async (unit) => {
        // A table that is switched in after the snapshot would be seen as it was while it was being built.
        await readModels.keepTables(reads, database.executeIn(unit));
        pinned = await pinSnapshot(database.executeIn(unit));
        if (!(await readModels.isReplaying(reads, unit))) return;
        // A replay emits nothing, so a result from the middle of one would never be corrected.
        const error = lost('The read model is being replayed.');
        buffer.end(error);
        throw error;
      });
      inInitial = pinned;
      return result;
    };
    const updates = buffer.stream
      .map((envelope) =>
        inInitial(envelope.xid) ? undefined : this.#updateIn(envelope, query.type),
      )
      .filter((update) => update !== undefined && update !== null);
    return new Subscription(initial, updates);
  }

  /** Deletes the mailboxes of dead nodes. */
  sweep(): Promise<void> {
    return Mailbox.sweep(this.#parts.database);
  }

  /** Ends every subscription, and refuses new ones. */
  stop(): Promise<void> {
    this.#stopped = unavailable('shutdown', 'The service is stopping.');
    return this.#receiver.stop(this.#stopped);
  }

  async #collect({ type, payload }: Query, options: SubscribeOptions): Promise<UpdateBuffer> {
    const { signal } = options;
    signal?.throwIfAborted();
    if (this.#stopped) throw this.#stopped;
    let unfollow: Unregister | undefined;
    const abort = () => buffer.end(signal?.reason);
    const onEnd = () => {
      leave();
      signal?.removeEventListener('abort', abort);
      unfollow?.();
    };
    const open = (body: string) =>
      hasPersonalData(type.update) && isSealed(body)
        ? openText(this.#parts.store.vault, body)
        : undefined;
    const buffer = new UpdateBuffer(options, this.#budget, onEnd, open);
    // After the buffer, which throws if its options are wrong.
    const leave = this.#places.tryEnter(type.name) ?? full(type.name, this.#max);
    const receive = (envelope: Envelope) => {
      if (envelope.kind === 'update') return buffer.add(envelope);
      const error = this.#errorIn(envelope, type);
      return isErasure(error) ? buffer.discard(error) : buffer.end(error);
    };
    signal?.addEventListener('abort', abort);
    try {
      const topic = topicOf(type, payload, this.#parts.readModels.scopeOf(type.name));
      const interest = { query: type.name, topic };
      unfollow = await this.#receiver.follow(interest, {
        receive,
        end: (error) => buffer.end(error),
      });
    } catch (error) {
      buffer.end(error);
      throw error;
    }
    if (buffer.ended) unfollow();
    return buffer;
  }

  #updateIn<Update>({ body }: Envelope, { update }: QueryType<unknown, unknown, Update>) {
    return body === '' ? undefined : this.#parts.converter.convert(body, 'text', 'payload', update);
  }

  #errorIn({ kind, body }: Envelope, { rejects }: QueryType): unknown {
    if (kind === 'complete') return undefined;
    try {
      return decodeError(JSON.parse(body) as EncodedError, rejects, this.#parts.converter);
    } catch (error) {
      return error;
    }
  }
}

function full(query: string, max: number): never {
  const message = `${query} has ${max} subscribers, which is the limit, or this node has no room for more.`;
  throw unavailable('overload', message);
}
