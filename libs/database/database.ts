import { defineResource, holderOf, type Metadata, type UnitOfWork } from '#messaging/internal';
import type { Logger, Span, Telemetry } from '#telemetry';
import { isInstrumented } from './client.ts';
import { KeyedReads, lookUp, type KeyedRow, type Lookup } from './keyed-reads.ts';
import { kyselyOver, type Db } from './kysely.ts';
import { defaultOptions, type DatabaseOptions } from './options.ts';
import { Pool } from './pool.ts';
import { Signals } from './signals.ts';
import type { Execute } from './transaction.ts';
import { UnitTransaction } from './unit-transaction.ts';

/** A service's way to Postgres. It opens two connections besides its pool. */
export class Database {
  readonly options: DatabaseOptions;
  readonly pool: Pool;
  /** One connection outside the pool, for claims and health, which load must not starve. */
  readonly control: Pool;
  readonly signals: Signals;
  /** Kysely on the pool. Each statement is a transaction of its own. */
  readonly db: Db;
  /** @internal */
  readonly log: Logger;
  readonly #telemetry: Telemetry;
  readonly #keyedReads: KeyedReads;
  readonly #transaction = defineResource<UnitTransaction>('transaction');

  constructor(options: Partial<DatabaseOptions> & { url: string }, telemetry: Telemetry) {
    const { log, metrics } = telemetry;
    this.options = { ...defaultOptions, ...options };
    this.pool = new Pool(this.options, log);
    this.control = new Pool({ ...this.options, poolSize: 1 }, log);
    this.signals = new Signals(this.options, log);
    this.db = kyselyOver(this.pool.writeFor('db'), this.pool.readFor('db'));
    this.log = log;
    this.#telemetry = telemetry;
    this.#keyedReads = new KeyedReads(this.pool);

    metrics.watch('pool', this.pool.bulkhead);
    const connections = metrics.gauge('myelin_pool_connections', 'Pooled connections.', ['state']);
    const waiting = metrics.gauge('myelin_pool_waiting', 'Requests that wait for a connection.');
    metrics.gauge('myelin_pool_size', 'The most connections.').set(this.options.poolSize);
    metrics.beforeScrape([], () => {
      const { usage } = this.pool;
      connections.set({ state: 'busy' }, usage.busy);
      connections.set({ state: 'idle' }, usage.idle);
      waiting.set(usage.waiting);
    });
  }

  /** The transaction that a unit of work shares with the units around and inside it. */
  transactionOf({ root }: UnitOfWork): UnitTransaction {
    const existing = root.get(this.#transaction);
    return existing ?? root.set(this.#transaction, new UnitTransaction(this.pool, root));
  }

  /** The unit's transaction, if it has run any SQL. */
  openedBy({ root }: UnitOfWork): UnitTransaction['opened'] {
    return root.get(this.#transaction)?.opened;
  }

  /** Runs statements in the unit's transaction, which opens with the first of them. */
  executeIn(unit: UnitOfWork): Execute {
    return this.transactionOf(unit).executeFor(unit);
  }

  /** Kysely in the unit's transaction. With `trace`, each statement is a span of that trace. */
  dbIn(unit: UnitOfWork, trace?: Metadata): Db {
    return kyselyOver(this.#traced(this.executeIn(unit), trace));
  }

  /**
   * Runs statements that only read: in the unit's transaction if that is open, and otherwise on
   * the pool, holding a connection for one statement at a time.
   */
  readIn(unit: UnitOfWork): Execute {
    return (text, values) =>
      this.openedBy(unit)
        ? this.executeIn(unit)(text, values)
        : this.transactionOf(unit).holdBack(this.pool.readFor(holderOf(unit))(text, values));
  }

  /** Kysely over `readIn`. */
  readerIn(unit: UnitOfWork, trace?: Metadata): Db {
    return kyselyOver(this.#traced(this.readIn(unit), trace));
  }

  /** One row, as `readIn` would find it, by a statement that other units may share. @internal */
  readByKey(unit: UnitOfWork, lookup: Lookup, key: string): Promise<KeyedRow | undefined> {
    const { metadata } = unit.message;
    // pg's instrumentation puts a statement in the trace of whoever runs it, so then none is
    // shared.
    if (this.openedBy(unit) || isInstrumented())
      return lookUp(this.#traced(this.readIn(unit), metadata), lookup, [key]).then(([row]) => row);
    const read = () => this.transactionOf(unit).holdBack(this.#keyedReads.read(lookup, key));
    return this.#spanOf(lookup.text, metadata).around(read);
  }

  describe(): object {
    const { url, directUrl: _, ...options } = this.options;
    const address = URL.canParse(url) ? new URL(url) : undefined;
    return { host: address?.host, database: address?.pathname.slice(1), ...options };
  }

  async close(): Promise<void> {
    await Promise.all([this.signals.stop(), this.pool.close(), this.control.close()]);
  }

  #traced(execute: Execute, trace: Metadata | undefined): Execute {
    if (!trace || isInstrumented()) return execute;
    return (text, values) => this.#spanOf(text, trace).around(() => execute(text, values));
  }

  #spanOf(text: string, trace: Metadata): Span {
    return this.#telemetry.spans.internal('Database.query', trace, {
      kind: 'client',
      attributes: () => ({ 'db.system.name': 'postgresql', 'db.query.text': text }),
    });
  }
}
