import { Bulkhead, hasCode, type Leave } from '#messaging/internal';
import { onlyInTrace, type Logger } from '#telemetry/internal';
import pg from 'pg';
import { Client } from './client.ts';
import { outage, ShareUsedUp } from './errors.ts';
import type { DatabaseOptions } from './options.ts';
import { Transaction, type Execute, type TransactionOptions } from './transaction.ts';

/** What every connection is opened with. */
export function clientConfig({ url, schema, connectTimeoutMs }: DatabaseOptions): pg.ClientConfig {
  const types = new pg.TypeOverrides();
  // A bigint is a number for as long as that is exact.
  types.setTypeParser(pg.types.builtins.INT8, (text: string) =>
    Number.isSafeInteger(Number(text)) ? Number(text) : text,
  );
  return {
    connectionString: url,
    fallback_application_name: `myelin ${schema}`,
    connectionTimeoutMillis: connectTimeoutMs,
    keepAlive: true,
    pipeline: true,
    types,
  };
}

// All that the guarantees rest on is set per transaction: the server's defaults may be anything,
// and behind PgBouncer a session's settings would leak to other clients.
function transactionOptions(options: DatabaseOptions, timeoutMs: number): TransactionOptions {
  const begin = [
    `begin isolation level read committed${options.readOnly ? ' read only' : ''}`,
    `set local search_path = ${pg.escapeIdentifier(options.schema)}, public`,
    'set local synchronous_commit = on',
    'set local datestyle = iso',
    `set local statement_timeout = ${timeoutMs}`,
    // A little sooner, so that waiting for others can be told from being slow.
    `set local lock_timeout = ${Math.ceil(timeoutMs * 0.95)}`,
    `set local idle_in_transaction_session_timeout = ${options.silenceTimeoutMs}`,
  ];
  return {
    begin: begin.join(';'),
    answerTimeoutMs: timeoutMs && timeoutMs + 1000,
    pulseMs: options.silenceTimeoutMs / 4,
  };
}

/**
 * A pool of connections, on which every statement runs in a transaction with known settings. Work
 * that names a `holder` cannot take all of them.
 */
export class Pool {
  /** @internal */
  readonly bulkhead: Bulkhead;
  readonly #pool: pg.Pool;
  readonly #options: DatabaseOptions;
  readonly #usual: TransactionOptions;

  constructor(options: DatabaseOptions, log: Logger) {
    const config = clientConfig(options);
    this.bulkhead = new Bulkhead(options.poolSize);
    this.#options = options;
    this.#usual = transactionOptions(options, options.statementTimeoutMs);
    this.#pool = new pg.Pool({
      max: options.poolSize,
      Client: class extends Client {
        constructor() {
          super(config);
          // An error can come while a client passes from the pool to a transaction. With no
          // listener it would end the process; the client's next statement fails in any case.
          this.on('error', () => undefined);
        }
      },
    });
    this.#pool.on('error', (err) => log.warn({ err }, 'An idle database connection was lost.'));
  }

  get usage(): { busy: number; idle: number; waiting: number } {
    const { totalCount, idleCount } = this.#pool;
    const waiting = this.bulkhead.shares.reduce((sum, share) => sum + share.waiting, 0);
    return { busy: totalCount - idleCount, idle: idleCount, waiting };
  }

  /** Runs one statement and commits it. A lost connection is `outcome-unknown`. */
  readonly write: Execute = this.writeFor();

  /** Runs one statement that changes nothing. A lost connection is `unavailable`. */
  readonly read: Execute = this.readFor();

  /** `write`, within a holder's share of the pool. @internal */
  writeFor(holder?: string): Execute {
    return async (text, values) =>
      new Transaction(await this.#connect(holder), this.#usual).commitWith(text, values);
  }

  /** `read`, within a holder's share of the pool. @internal */
  readFor(holder?: string): Execute {
    const write = this.writeFor(holder);
    return async <Row>(text: string, values?: readonly unknown[]) => {
      try {
        return await write<Row>(text, values);
      } catch (error) {
        throw hasCode(error, 'outcome-unknown') ? outage(error.cause) : error;
      }
    };
  }

  /** Opens a transaction, which the caller must end. A timeout of zero is none. */
  async begin(statementTimeoutMs?: number, holder?: string): Promise<Transaction> {
    const options =
      statementTimeoutMs === undefined
        ? this.#usual
        : transactionOptions(this.#options, statementTimeoutMs);
    const transaction = await new Transaction(await this.#connect(holder), options).begun();
    return transaction.keepAlive();
  }

  /** Runs `work` in a transaction, and commits unless it throws. */
  async transaction<Result>(
    work: (execute: Execute) => Promise<Result>,
    statementTimeoutMs?: number,
    holder?: string,
  ): Promise<Result> {
    const transaction = await this.begin(statementTimeoutMs, holder);
    try {
      const result = await work(transaction.query);
      await transaction.commit();
      return result;
    } finally {
      await transaction.rollBack();
    }
  }

  /** Runs `work` with statements that all see the database as it was at one time. */
  inSnapshot<Result>(work: (execute: Execute) => Promise<Result>): Promise<Result> {
    return this.transaction(async (execute) => {
      await execute('set transaction isolation level repeatable read read only');
      return work(execute);
    });
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #connect(holder: string = Bulkhead.everyone): Promise<pg.PoolClient> {
    const leave = this.bulkhead.tryEnter(holder) ?? (await this.#waitForPlace(holder));
    try {
      const client = await onlyInTrace(() => this.#pool.connect());
      const release = client.release.bind(client);
      client.release = (broken) => {
        release(broken);
        leave();
      };
      return client;
    } catch (error) {
      leave();
      throw outage(error);
    }
  }

  async #waitForPlace(holder: string): Promise<Leave> {
    const { poolTimeoutMs } = this.#options;
    let timer: NodeJS.Timeout | undefined;
    try {
      return await this.bulkhead.enter(
        holder,
        (giveUp) => (timer = setTimeout(giveUp, poolTimeoutMs)),
      );
    } catch {
      const waited = `No connection came free in ${poolTimeoutMs} ms`;
      // A pool that nobody can get into looks the same as a database that has stopped answering.
      if (this.bulkhead.free === 0) throw outage(new Error(`${waited}.`));
      throw new ShareUsedUp(holder, waited);
    } finally {
      clearTimeout(timer);
    }
  }
}
