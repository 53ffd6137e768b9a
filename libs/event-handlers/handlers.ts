import type { Db } from '#database';
import type { StoredEvent } from '#event-store';
import {
  checkChoice,
  checkName,
  checkOptions,
  checkTagKeys,
  EventTable,
} from '#messaging/internal';
import type { EventSelector, PayloadOf } from '#messaging';
import type { Batch, Component, Delivery, ResetContext } from './component.ts';
import type { ReplayContext, ReplayStatusContext } from './component.ts';
import type { EventContext } from './context.ts';
import {
  labelOf,
  readsPayload,
  routesBy,
  sequencing,
  tagKeyOf,
  type SequencingPolicy,
} from './sequencing.ts';

/** What a set of event handlers is declared with. */
export interface HandlersOptions {
  /** What stays in order. Per entity, unless given. */
  readonly sequencing?: SequencingPolicy;
  /** `skip` opts out of replayed events; `refuse` forbids resets. `handle`, unless given. */
  readonly replay?: Component['replay'];
  /** Its `onBatch` handlers only run SQL, so that segments can share a transaction. */
  readonly sqlOnly?: boolean;
}

/** What a single handler is declared with. */
export interface HandlerOptions {
  /** `skip` opts this handler out of replayed events, whatever the others of its set do. */
  readonly replay?: 'handle' | 'skip';
}

type EachHandler = (payload: never, context: EventContext) => unknown;
type BatchHandler = (events: never, context: { db: Db }) => unknown;

interface Entry<Handler> extends HandlerOptions {
  readonly handler: Handler;
}

interface Parts {
  readonly each: EventTable<Entry<EachHandler>>;
  readonly together: EventTable<Entry<BatchHandler>>;
  readonly resets: readonly ((context: ResetContext) => unknown)[];
  readonly statuses: readonly ((context: ReplayStatusContext) => unknown)[];
  readonly replays: readonly ((context: ReplayContext) => unknown)[];
}

const mayShareEvents = () => false;

/** A named set of free-form event handlers. Each addition gives a new definition. */
export class Handlers {
  readonly name: string;
  readonly component: Component;
  readonly #options: HandlersOptions;
  readonly #parts: Parts;

  constructor(name: string, options: HandlersOptions, parts: Parts) {
    this.name = name;
    this.component = componentFrom(name, options, parts);
    this.#options = options;
    this.#parts = parts;
  }

  /** A handler for an event, or for a list of events. All that match run, most specific first. */
  on<Selector extends EventSelector>(
    selector: Selector,
    handler: (payload: PayloadOf<Selector>, context: EventContext) => unknown,
    options: HandlerOptions = {},
  ): Handlers {
    return this.#with({
      each: this.#parts.each.with(selector, this.#entry(handler, options), mayShareEvents),
    });
  }

  /** A handler for every event. */
  onAny(
    handler: (payload: unknown, context: EventContext) => unknown,
    options: HandlerOptions = {},
  ): Handlers {
    return this.#with({
      each: this.#parts.each.with('any', this.#entry(handler, options), mayShareEvents),
    });
  }

  /** A handler that gets a batch's matching events at once, in order, to write them in one go. */
  onBatch<Selector extends EventSelector>(
    selector: Selector,
    handler: (events: readonly StoredEvent<PayloadOf<Selector>>[], context: { db: Db }) => unknown,
    options: HandlerOptions = {},
  ): Handlers {
    const together = this.#parts.together.with(
      selector,
      this.#entry(handler, options),
      mayShareEvents,
    );
    return this.#with({ together });
  }

  /** Prepares for a replay. If it fails, the reset changes nothing. */
  onReset(handler: (context: ResetContext) => unknown): Handlers {
    return this.#with({ resets: [...this.#parts.resets, handler] });
  }

  /** Runs just before a segment's first replayed event, and just after its last. */
  onReplayStatus(handler: (context: ReplayStatusContext) => unknown): Handlers {
    return this.#with({ statuses: [...this.#parts.statuses, handler] });
  }

  /** Runs once for the whole processor: with the reset that starts a replay, and after its last event. */
  onReplay(handler: (context: ReplayContext) => unknown): Handlers {
    return this.#with({ replays: [...this.#parts.replays, handler] });
  }

  #entry<Handler>(handler: Handler, options: HandlerOptions): Entry<Handler> {
    checkOptions(`A handler of ${this.name}`, options, ['replay']);
    checkChoice(`A handler of ${this.name}`, 'replay', options.replay, ['handle', 'skip']);
    return { handler, replay: options.replay };
  }

  #with(changes: Partial<Parts>): Handlers {
    return new Handlers(this.name, this.#options, { ...this.#parts, ...changes });
  }
}

/** Declares a set of event handlers. Follow it with `on` for each event. */
export function defineHandlers(name: string, options: HandlersOptions = {}): Handlers {
  checkOptions(name, options, ['sequencing', 'replay', 'sqlOnly']);
  checkChoice(name, 'replay', options.replay, ['handle', 'skip', 'refuse']);
  const parts: Parts = {
    each: new EventTable(),
    together: new EventTable(),
    resets: [],
    statuses: [],
    replays: [],
  };
  return new Handlers(checkName(name), options, parts);
}

function componentFrom(name: string, options: HandlersOptions, parts: Parts): Component {
  const { sequencing: policy = sequencing.perEntity, replay = 'handle' } = options;
  const { each, together, resets, statuses, replays } = parts;
  const types = new Map([...each.types, ...together.types]);
  // No event has an empty name, so that finds the handlers for any event.
  const entries = [...types.keys(), ''].flatMap((type) => [
    ...each.lookUp(type),
    ...together.lookUp(type),
  ]);
  return {
    name,
    replay,
    hasLiveOnlyHandlers: entries.some((entry) => entry.replay === 'skip'),
    interest: { types, hasCatchAll: each.hasCatchAll },
    batched: each.types.size === 0 && !each.hasCatchAll,
    isSqlOnly: () => options.sqlOnly === true,
    sequencesByPayload: readsPayload(policy),
    outline: { sequencingOf: () => labelOf(policy) },
    checkTags() {
      const key = tagKeyOf(policy);
      // Events without the tag stay in their entity's order, which is sound. So only a slip is refused.
      if (key && !each.hasCatchAll)
        checkTagKeys(name, [[key]], [...types.values()], { hasMoreEvents: true });
    },
    route: (record, events, unreadable) => routesBy(policy, record, events, unreadable),
    handle: (deliveries, batch) => handleAll(name, parts, deliveries, batch),
    async reset(context) {
      for (const handler of resets) await handler(context);
    },
    async replayStatus(context) {
      for (const handler of statuses) await handler(context);
    },
    ...(replays.length > 0 && {
      async wholeReplayStatus(context) {
        for (const handler of replays) await handler(context);
      },
    }),
    describe: () => ({ name, kind: 'handlers', replay, events: [...types.keys()] }),
  };
}

async function handleAll(
  name: string,
  { each, together }: Parts,
  deliveries: readonly Delivery[],
  batch: Batch,
): Promise<void> {
  const gathered = new Map<BatchHandler, StoredEvent[]>();
  const handle = (event: StoredEvent, context: EventContext) => {
    for (const { handler } of entriesFor(together, event, context)) {
      if (!gathered.get(handler)?.push(event)) gathered.set(handler, [event]);
    }
    const handlers = entriesFor(each, event, context);
    return handlers.length > 0 ? runInTurn(handlers, event, context) : undefined;
  };
  for (const delivery of deliveries) {
    if (delivery.unreadable) throw delivery.unreadable;
    for (const event of delivery.events) {
      const running = batch.invoke(event, delivery, handle);
      if (running) await running;
    }
  }
  for (const [handler, events] of gathered) {
    const run = (db: Db) =>
      batch.bounded(`A batch handler of ${batch.processor}`, () =>
        handler(events as never, { db }),
      );
    await batch.traced(name, () => events, run);
  }
}

function entriesFor<Handler>(
  table: EventTable<Entry<Handler>>,
  { name }: StoredEvent,
  { replaying }: EventContext,
): readonly Entry<Handler>[] {
  const entries = table.lookUp(name);
  return replaying ? entries.filter(({ replay }) => replay !== 'skip') : entries;
}

async function runInTurn(
  handlers: readonly Entry<EachHandler>[],
  { payload }: StoredEvent,
  context: EventContext,
): Promise<void> {
  for (const { handler } of handlers) await handler(payload as never, context);
}
