import { readPage, readPages, type Database, type Execute, type Page } from '#database/internal';
import type { EventStore } from '#event-store';
import { checkOptions, FrameworkError } from '#messaging/internal';
import type { Definition, OrphanFinder, Verifier } from '#releases/internal';
import type { Metrics } from '#telemetry';
import { schedulerDefinition } from './definition.ts';
import { Deliverer, type DelivererParts } from './deliverer.ts';
import { Dispatcher, type DispatchOptions } from './dispatcher.ts';
import { measureBacklog } from './gauges.ts';
import { orphanedMessages } from './orphans.ts';
import { removeMessages } from './removal.ts';
import { BYTES, COLUMNS, SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';
import { agendaAt, type Agenda } from './test-time.ts';
import { StoredTimetable, type SagaTimetable } from './timetable.ts';
import { verifyMessages } from './verify.ts';

/** Connections that deliveries leave to the rest of the service. */
const SPARE_CONNECTIONS = 2;

/** It has run out of tries, or has been left by the one release that delivers, which is `$3`. */
const STUCK = '(claimable_at is null or left_by = $3)';

const defaults: Omit<DispatchOptions, 'atOnce'> = {
  claimTimeoutMs: 10_000,
  maxTries: 10,
  backoff: { firstMs: 200, maxMs: 30_000 },
};

/** Deadlines, scheduled commands and events, and the commands that sagas send. */
export class Scheduler {
  readonly timetable: SagaTimetable;
  readonly #database: Database;
  readonly #store: EventStore;
  readonly #parts: DelivererParts;
  readonly #options: DispatchOptions;
  readonly #deliverer: Deliverer;
  readonly #dispatcher: Dispatcher;

  constructor(parts: DelivererParts, options: Partial<DispatchOptions> = {}) {
    const { database, store, telemetry } = parts;
    this.#database = database;
    this.#store = store;
    this.#parts = parts;
    const connections = Math.max(1, database.options.poolSize - SPARE_CONNECTIONS);
    this.#options = { ...defaults, atOnce: connections, ...options };
    checkOptions('`scheduling`', options, ['maxTries', 'backoff', 'atOnce', 'claimTimeoutMs']);
    checkOptions('`scheduling.backoff`', options.backoff, ['firstMs', 'maxMs']);
    for (const name of ['maxTries', 'atOnce'] as const) {
      if (Number.isInteger(this.#options[name]) && this.#options[name] >= 1) continue;
      const message = `scheduling.${name} must be a whole number, 1 or more.`;
      throw new FrameworkError('invalid-definition', message);
    }
    this.#deliverer = new Deliverer(parts, connections);
    this.#dispatcher = new Dispatcher(parts, this.#deliverer, this.#options);
    this.timetable = new StoredTimetable(
      database,
      store,
      (...message) => this.#deliverer.typeOf(...message) !== undefined,
      parts.units.surroundings.clock,
    );
    this.#reportGauges(telemetry.metrics);
  }

  /** Starts to deliver what is due. @internal */
  start(): void {
    this.#dispatcher.start();
  }

  /** @internal */
  stop(): Promise<void> {
    return this.#dispatcher.stop();
  }

  /** The messages that wait, in the order of scheduling, after the one with the number `after`. */
  async list({ after = 0, limit = 100, stuck = false } = {}): Promise<ScheduledMessage[]> {
    return readPages((part) => this.page({ ...part, stuck }), { after, limit });
  }

  /** Like `list`, but large messages end it early. @internal */
  async page({ after = 0, limit = 100, stuck = false } = {}): Promise<Page<ScheduledMessage>> {
    const listing = {
      table: 'scheduled_messages',
      columns: `${COLUMNS}, ${STUCK} as "isStuck"`,
      bytes: BYTES,
      where: stuck ? STUCK : undefined,
    };
    const { items, next } = await readPage<ScheduledMessage & { isStuck: boolean | null }>(
      this.#database.pool.read,
      listing,
      { after, limit },
      [this.#deliveringRelease],
    );
    return {
      items: items.map(({ isStuck, ...row }) => (isStuck ? { ...row, state: 'stuck' } : row)),
      next,
    };
  }

  /** Gives a message that has failed a fresh set of tries, starting now. */
  async retry(id: string): Promise<void> {
    const { rowCount } = await this.#database.pool.write(
      `update scheduled_messages
       set tries = 0, left_by = null, claimable_at = case when error is null then claimable_at else now() end
       where id = $1`,
      [id],
    );
    this.#changed(id, rowCount === 1);
  }

  /** Drops a message for good. Its saga is not told, and that saga's later commands go on. */
  async drop(id: string): Promise<void> {
    const { pool } = this.#database;
    const removed = await pool.transaction((execute) => removeMessages(execute, this.#store, [id]));
    this.#changed(id, removed.size > 0);
  }

  /** Whether a message has yet to be handled or dropped. @internal */
  async holds(id: string, execute: Execute): Promise<boolean> {
    return (await execute('select from scheduled_messages where id = $1', [id])).rows.length > 0;
  }

  /** What is left to do at the time that a test's clock shows. It has that started at once. @internal */
  async agenda(now: Date): Promise<Agenda> {
    const agenda = await agendaAt(this.#database.pool.read, now);
    if (agenda.due) this.#dispatcher.wake();
    return agenda;
  }

  /** What other releases need to know of the messages that this one can deliver. @internal */
  definition(): Definition {
    const { commands, sagas, events, entities, store } = this.#parts;
    const deliverable = {
      commands: commands().types,
      sagaDeadlines: sagas().deadlines(),
      events,
      entities,
    };
    return schedulerDefinition(deliverable, store.upcasters);
  }

  /** @internal */
  readonly findOrphans: OrphanFinder = (deployment, execute) =>
    orphanedMessages(this.#store, deployment, execute);

  /** Checks that this build can deliver every message. @internal */
  verify(verifier: Verifier): Promise<void> {
    return verifyMessages(this.#parts, this.#deliverer, verifier);
  }

  describe(): object {
    return this.#options;
  }

  get #deliveringRelease(): string | undefined {
    return this.#parts.releases.deployment.deliveringRelease;
  }

  #changed(id: string, found: boolean): void {
    if (!found) throw new FrameworkError('not-found', `No message ${id} is scheduled.`);
    this.#database.signals.send(SCHEDULED);
  }

  #reportGauges(metrics: Metrics): void {
    const count = metrics.gauge('myelin_scheduled_messages', 'Scheduled messages.', ['state']);
    const overdue = metrics.gauge(
      'myelin_scheduled_overdue_seconds',
      'How long ago the most overdue message was due.',
      ['kind'],
    );
    metrics.beforeScrape([count, overdue], async () => {
      const backlog = await this.#database.pool.transaction((execute) =>
        measureBacklog(execute, this.#deliveringRelease),
      );
      for (const [state, value] of Object.entries(backlog.counts)) count.set({ state }, value);
      for (const [kind, value] of Object.entries(backlog.overdueSeconds)) {
        overdue.set({ kind }, value);
      }
    });
  }
}
