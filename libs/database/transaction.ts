import { hasCode, unavailable } from '#messaging/internal';
import pg from 'pg';
import { aborted, outage, outcomeUnknown, translate } from './errors.ts';
import { isFromPostgres, isSilenceTimeout, isVerdict } from './errors.ts';

/** The rows of a statement, and how many it changed. */
export interface Rows<Row> {
  readonly rows: Row[];
  readonly rowCount: number | null;
}

/** Runs one statement with its parameters. */
export type Execute = <Row>(text: string, values?: readonly unknown[]) => Promise<Rows<Row>>;

/** What a transaction starts with, and how long it waits. */
export interface TransactionOptions {
  readonly begin: string;
  /** After this long with no answer the connection is given up. Zero waits for ever. */
  readonly answerTimeoutMs: number;
  readonly pulseMs: number;
}

const ABORT = `do $$ begin raise 'The client could not send a statement.'; end $$`;

/** A transaction on a connection of its own. */
export class Transaction {
  readonly #client: pg.PoolClient;
  readonly #options: TransactionOptions;
  readonly #beginning: Promise<unknown>;
  #pulse: NodeJS.Timeout | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #unanswered = 0;
  #lost: Error | undefined;
  #suspect = false;
  #hurried = false;
  #ended = false;

  constructor(client: pg.PoolClient, options: TransactionOptions) {
    this.#client = client;
    this.#options = options;
    client.on('error', this.#lose);
    this.#beginning = this.#send(options.begin).catch(this.#lose);
  }

  /** Waits for `BEGIN`. A statement that was sent behind a failed one would commit by itself. */
  async begun(): Promise<this> {
    await this.#beginning;
    if (!this.#lost) return this;
    await this.rollBack();
    throw outage(this.#lost);
  }

  readonly query: Execute = async <Row>(text: string, values?: readonly unknown[]) => {
    if (this.#ended) throw new Error('This transaction has ended.');
    try {
      return (await this.#send(text, values)) as Rows<Row>;
    } catch (error) {
      // A parameter that cannot be serialised must doom the transaction, as any failure does.
      if (!(error instanceof pg.DatabaseError)) this.#abort();
      throw this.#explain(error);
    }
  };

  /**
   * Tells the server at intervals that this node lives. The server ends a silent transaction, so a
   * frozen node loses its locks while a slow handler keeps them.
   */
  keepAlive(): this {
    this.#pulse = setInterval(() => {
      if (this.#unanswered === 0) this.#send('').catch(this.#lose);
    }, this.#options.pulseMs);
    return this;
  }

  /** Stops `keepAlive`, for a transaction that holds a lock which everyone needs. */
  hurry(): void {
    this.#hurried = true;
    clearInterval(this.#pulse);
  }

  /** Commits. Throws `outcome-unknown` if the server was lost before it answered. */
  async commit(): Promise<void> {
    if (this.#ended) throw new Error('This transaction has ended.');
    const lostBefore = this.#lost;
    let tag: string;
    try {
      tag = await this.#end('commit');
    } catch (error) {
      if (lostBefore || isSilenceTimeout(error)) throw this.#explainLoss(lostBefore ?? error);
      throw isVerdict(error) ? this.#explain(error) : outcomeUnknown(error);
    }
    // After a failed statement, COMMIT succeeds, at rolling back.
    if (tag !== 'COMMIT') throw aborted();
  }

  /** Runs the one statement of a transaction and commits it, in one round trip with `BEGIN`. */
  async commitWith<Row>(text: string, values?: readonly unknown[]): Promise<Rows<Row>> {
    const [statement, commit] = await Promise.allSettled([this.#send(text, values), this.commit()]);
    if (statement.status === 'fulfilled') {
      if (commit.status === 'rejected') throw commit.reason;
      return statement.value as Rows<Row>;
    }
    // Unless Postgres itself refused the statement, the commit may have reached it.
    const unanswered = commit.status === 'rejected' && hasCode(commit.reason, 'outcome-unknown');
    if (unanswered && !isFromPostgres(statement.reason)) throw outcomeUnknown(statement.reason);
    throw this.#explain(statement.reason);
  }

  /** Rolls back, unless the transaction has ended. Never fails. */
  async rollBack(): Promise<void> {
    if (!this.#ended) await this.#end('rollback').catch(() => undefined);
  }

  #abort(): void {
    if (!this.#ended) this.#send(ABORT).catch(() => undefined);
  }

  async #end(statement: 'commit' | 'rollback'): Promise<string> {
    this.#ended = true;
    clearInterval(this.#pulse);
    try {
      return (await this.#send(statement)).command;
    } finally {
      this.#client.off('error', this.#lose);
      this.#client.release(this.#lost ?? this.#suspect);
    }
  }

  async #send(text: string, values?: readonly unknown[]): Promise<pg.QueryResult> {
    if (this.#lost) throw this.#lost;
    const { answerTimeoutMs } = this.#options;
    if (this.#unanswered++ === 0 && answerTimeoutMs > 0) {
      const giveUp = () => this.#lose(new Error(`No answer in ${answerTimeoutMs} ms.`));
      this.#deadline = setTimeout(giveUp, answerTimeoutMs);
    }
    this.#gather();
    try {
      return await this.#client.query(text, values as unknown[] | undefined);
    } catch (error) {
      // The connection may be to a server that is going down, or is no longer the primary.
      if (!isVerdict(error)) this.#suspect = true;
      throw error;
    } finally {
      if (--this.#unanswered === 0) clearTimeout(this.#deadline);
      else this.#deadline?.refresh();
    }
  }

  // Statements that are sent together leave in one packet, and wake the server once.
  #gather(): void {
    const { stream } = this.#client.connection;
    if (stream.writableCorked) return;
    stream.cork();
    process.nextTick(() => stream.uncork());
  }

  readonly #lose = (error: Error): void => {
    this.#lost ??= error;
    this.#client.connection.stream.destroy();
  };

  #explain(error: unknown): unknown {
    if (this.#lost || isSilenceTimeout(error)) return this.#explainLoss(this.#lost ?? error);
    return error instanceof pg.DatabaseError ? translate(error) : error;
  }

  #explainLoss(cause: unknown): Error {
    if (!this.#hurried || !isSilenceTimeout(cause)) return outage(cause);
    return unavailable(
      'timeout',
      'The work took too long while other writers waited for it.',
      cause,
    );
  }
}
