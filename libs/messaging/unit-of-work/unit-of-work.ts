import { bounded, type Bounds } from '../async/bounded.ts';
import type { Client, Clients } from '../client.ts';
import { systemClock, type Clock } from '../clock.ts';
import { FrameworkError } from '../errors/framework-error.ts';
import type { NewEvent } from '../messages/event.ts';
import { correlate, type Message } from '../messages/message.ts';
import { conceal, personalValuesOf, valuesSeen } from '../personal/conceal.ts';
import { Listeners, type Phase, type Phases } from './listeners.ts';
import type { Resource } from './resource.ts';

/** What handlers take from the world around the service, and a test replaces. */
export interface Surroundings {
  /** Absent unless a test sets the time. */
  readonly clock?: Clock;
  readonly clients: Clients;
}

/** Where units of work keep what they did. */
export interface Storage {
  readonly surroundings: Surroundings;
  /** The last step that may publish. Called again while it returns a promise. */
  prepare(unit: UnitOfWork): Promise<void> | undefined;
  /** Hears that a nested unit has succeeded, before its parent goes on. */
  absorb?(nested: UnitOfWork): void;
  /** Makes the events and the transaction durable, all or nothing. */
  commit(unit: UnitOfWork): Promise<void> | undefined;
  /** Hears of a listener that failed when the outcome was already settled. */
  report(error: unknown, unit: UnitOfWork): void;
}

/** How long each listener has after the outcome is settled, unless the unit says otherwise. */
const LISTENER_TIMEOUT_MS = 10_000;

const AFTER_SUCCESS = ['afterCommit', 'cleanup'] as const;

type Work<Result> = (unit: UnitOfWork) => Result | Promise<Result>;

/** The handling of one message: all that it does is stored, or none of it. */
export class UnitOfWork {
  readonly message: Message;
  readonly parent: UnitOfWork | undefined;
  readonly root: UnitOfWork;
  /** How long each listener has. A unit with no timeout of its own, such as a batch, sets it. @internal */
  listenerTimeoutMs: number | undefined;
  readonly #storage: Storage;
  readonly #listeners = new Listeners();
  #state: 'active' | 'committing' | 'ended' = 'active';
  #events: NewEvent[] = [];
  #resources: Map<Resource<unknown>, unknown> | undefined;
  #nested: Promise<void> | undefined;
  #child: UnitOfWork | undefined;
  #rollingBack: Promise<void> | undefined;
  #abort: AbortController | undefined;
  #failure: { cause: unknown } | undefined;

  private constructor(message: Message, storage: Storage, parent?: UnitOfWork) {
    this.message = message;
    this.parent = parent;
    this.root = parent?.root ?? this;
    this.#storage = storage;
  }

  /** Runs `work` in a new unit, and commits it. The bounds never interrupt the commit itself. */
  static async run<Result>(
    message: Message,
    storage: Storage,
    work: Work<Result>,
    bounds: Bounds = {},
  ): Promise<Result> {
    const unit = new UnitOfWork(message, storage);
    unit.listenerTimeoutMs = bounds.timeoutMs;
    try {
      const result = await bounded(() => unit.#prepare(work), message.name, bounds);
      // Work that nobody awaited must not slip in beside the commit.
      unit.#state = 'ended';
      const committing = storage.commit(unit);
      if (committing) await committing;
      for (const phase of AFTER_SUCCESS) {
        const settling = unit.#settle(phase);
        if (settling) await settling;
      }
      return result;
    } catch (error) {
      unit.conceal(error);
      await unit.#rollBack(error);
      throw error;
    }
  }

  /**
   * Runs `work` in a unit inside this one. If it fails, only its own events and writes are undone.
   * If it succeeds, they and its listeners become this unit's. Nested units take turns.
   */
  nest<Result>(message: Message, work: Work<Result>, bounds: Bounds = {}): Promise<Result> {
    const start = () => this.#runNested(message, work, bounds);
    const running = Promise.resolve(this.#nested).then(start);
    const done = () => {
      if (this.#nested === settled) this.#nested = undefined;
    };
    const settled: Promise<void> = running.then(done, done);
    this.#nested = settled;
    return running;
  }

  /** Resolves when the units nested in this one have ended; undefined if none is running. */
  get nestedWork(): Promise<void> | undefined {
    return this.#nested;
  }

  /** The events that wait for the commit, those of enclosing and finished nested units included. */
  get events(): readonly NewEvent[] {
    return this.parent ? [...this.parent.events, ...this.#events] : this.#events;
  }

  /** Whether it has events to store, a nested unit at work, or listeners for its commit. @internal */
  get hasPendingWork(): boolean {
    const phases = ['beforeCommit', 'commit', 'afterCommit'] as const;
    const hasListeners = phases.some((phase) => this.#listeners.has(phase));
    return hasListeners || this.#events.length > 0 || this.#nested !== undefined;
  }

  /** Whether this unit, or one around it, has failed. */
  get failed(): boolean {
    return this.#failure !== undefined || Boolean(this.parent?.failed);
  }

  /** Aborts when the unit fails or times out. Pass it to `fetch` and the like. */
  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#failure) this.#abort.abort(this.#failure.cause);
    const { signal } = this.#abort;
    return this.parent ? AbortSignal.any([this.parent.signal, signal]) : signal;
  }

  get clock(): Clock {
    return this.#storage.surroundings.clock ?? systemClock;
  }

  client<Value>(client: Client<Value>): Value {
    return this.#storage.surroundings.clients.get(client);
  }

  /** Buffers an event, to be stored when the outermost unit commits. */
  publish(event: NewEvent): void {
    this.#assertActive();
    const time = this.#storage.surroundings.clock?.now().toISOString();
    this.#events.push(correlate(time ? Object.freeze({ ...event, time }) : event, this.message));
  }

  /** Listens for a phase. */
  on<P extends Phase>(phase: P, listener: (...given: Phases[P]) => unknown): void {
    if (phase === 'beforeCommit') this.#assertActive();
    else this.assertOpen();
    this.#listeners.add(phase, listener);
  }

  /** The resource that this unit holds or inherits. */
  get<Value>(resource: Resource<Value>): Value | undefined {
    const own = this.#resources?.get(resource) as Value | undefined;
    return own === undefined && resource.inherited ? this.parent?.get(resource) : own;
  }

  /** Holds a resource until this unit ends. */
  set<Value>(resource: Resource<Value>, value: Value): Value {
    (this.#resources ??= new Map()).set(resource, value);
    return value;
  }

  /** Notes personal values that have been decrypted for this unit. @internal */
  notePersonal(values: readonly unknown[]): void {
    if (values.length > 0)
      (this.root.get(valuesSeen) ?? this.root.set(valuesSeen, [])).push(values);
  }

  /** Takes the personal values that this unit has had at hand out of an error. @internal */
  conceal(error: unknown): void {
    const messages = [this.message, ...this.#events].flatMap(personalValuesOf);
    conceal(error, this.parent ? messages : [...messages, ...(this.get(valuesSeen) ?? [])]);
    this.parent?.conceal(error);
  }

  /** Throws if the unit has ended, so that a handler that outlives it can change nothing. */
  assertOpen(): void {
    if (this.#state === 'ended') throw this.#closed();
    this.parent?.assertOpen();
  }

  #assertActive(): void {
    this.assertOpen();
    if (this.root.#state === 'committing') throw this.#closed();
  }

  async #prepare<Result>(work: Work<Result>): Promise<Result> {
    const result = await work(this);
    for (let step; (step = this.#nextPreparation());) await step;
    this.#state = 'committing';
    const listening = this.#listeners.run('commit', this.listenerTimeoutMs);
    if (listening) await listening;
    return result;
  }

  // Each of these can give the others more to do.
  #nextPreparation(): Promise<void> | undefined {
    this.assertOpen();
    if (this.#nested) return this.#nested;
    if (!this.#listeners.has('beforeCommit')) return this.#storage.prepare(this);
    return this.#listeners.run('beforeCommit', this.listenerTimeoutMs) ?? this.#nextPreparation();
  }

  async #runNested<Result>(message: Message, work: Work<Result>, bounds: Bounds): Promise<Result> {
    this.#assertActive();
    const unit = (this.#child = new UnitOfWork(message, this.#storage, this));
    try {
      const result = await bounded(async () => await work(unit), message.name, bounds);
      while (unit.#nested) await unit.#nested;
      unit.assertOpen();
      unit.#state = 'ended';
      this.#events = this.#events.concat(unit.#events.splice(0));
      unit.#listeners.moveTo(this.#listeners);
      this.#storage.absorb?.(unit);
      return result;
    } catch (error) {
      unit.conceal(error);
      await unit.#rollBack(error);
      throw error;
    } finally {
      this.#child = undefined;
    }
  }

  #rollBack(cause: unknown): Promise<void> {
    return (this.#rollingBack ??= this.#undo(cause));
  }

  async #undo(cause: unknown): Promise<void> {
    this.#state = 'ended';
    this.#failure = { cause };
    this.#events = [];
    this.#listeners.drop('beforeCommit', 'commit');
    this.#abort?.abort(cause);
    // A unit that is still running in this one is undone now. Later, it would undo others' work.
    if (this.#child) await this.#child.#rollBack(cause);
    await this.#settle('rollback', cause);
    await this.#settle('cleanup');
  }

  #settle(phase: Phase, cause?: unknown): Promise<void> | undefined {
    if (!this.#listeners.has(phase)) return undefined;
    const report = (error: unknown) => {
      this.conceal(error);
      this.#storage.report(error, this);
    };
    const timeoutMs = this.root.listenerTimeoutMs ?? LISTENER_TIMEOUT_MS;
    return this.#listeners.settle(phase, timeoutMs, report, cause);
  }

  #closed(): FrameworkError {
    return new FrameworkError(
      'unit-of-work-closed',
      `The unit of work of ${this.message.name} takes no more work. Is an await missing, or did the handler time out?`,
      { cause: this.#failure?.cause },
    );
  }
}
