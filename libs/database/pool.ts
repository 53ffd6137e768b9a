import { hasCode } from '#messaging';
import type { Logger } from '#telemetry';
import pg from 'pg';
import { outage } from './errors.ts';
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

/** A pool of connections, on which every statement runs in a transaction with known settings. */
export class Pool {
  readonly #pool: pg.Pool;
  readonly #options: DatabaseOptions;
  readonly #usual: TransactionOptions;

  constructor(options: DatabaseOptions, log: Logger) {
    const config = clientConfig(options);
    this.#options = options;
    this.#usual = transactionOptions(options, options.statementTimeoutMs);
    this.#pool = new pg.Pool({
      max: options.poolSize,
      // pg's pool has one timeout for waiting and connecting; a client of our own has the other.
      connectionTimeoutMillis: options.poolTimeoutMs,
      Client: class extends pg.Client {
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
    const { totalCount, idleCount, waitingCount } = this.#pool;
    return { busy: totalCount - idleCount, idle: idleCount, waiting: waitingCount };
  }

  /** Runs one statement and commits it. A lost connection is `outcome-unknown`. */
  readonly write: Execute = async (text, values) =>
    new Transaction(await this.#connect(), this.#usual).commitWith(text, values);

  /** Runs one statement that changes nothing. A lost connection is `unavailable`. */
  readonly read: Execute = async <Row>(text: string, values?: readonly unknown[]) => {
    try {
      return await this.write<Row>(text, values);
    } catch (error) {
      throw hasCode(error, 'outcome-unknown') ? outage(error.cause) : error;
    }
  };

  /** Opens a transaction, which the caller must end. A timeout of zero is none. */
  async begin(statementTimeoutMs?: number): Promise<Transaction> {
    const options =
      statementTimeoutMs === undefined
        ? this.#usual
        : transactionOptions(this.#options, statementTimeoutMs);
    const transaction = await new Transaction(await this.#connect(), options).begun();
    return transaction.keepAlive();
  }

  /** Runs `work` in a transaction, and commits unless it throws. */
  async transaction<Result>(
    work: (execute: Execute) => Promise<Result>,
    statementTimeoutMs?: number,
  ): Promise<Result> {
    const transaction = await this.begin(statementTimeoutMs);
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

  #connect(): Promise<pg.PoolClient> {
    return this.#pool.connect().catch((error: unknown) => Promise.reject(outage(error)));
  }
}
