import { defineResource, holderOf, type UnitOfWork } from '#messaging/internal';
import type { Pool } from './pool.ts';
import type { Execute, Rows, Transaction } from './transaction.ts';

const savepoint = defineResource<{ release(): void }>('savepoint', { inherited: false });

/** The transaction of an outermost unit of work and all units in it. It opens when first used. */
export class UnitTransaction {
  readonly #pool: Pool;
  readonly #root: UnitOfWork;
  readonly #awaited = new Set<Promise<unknown>>();
  #opening: Promise<Transaction> | undefined;
  #savepoints = 0;

  constructor(pool: Pool, root: UnitOfWork) {
    this.#pool = pool;
    this.#root = root;
  }

  /** The transaction, if the unit has asked the pool for one. */
  get opened(): Promise<Transaction> | undefined {
    return this.#opening;
  }

  /**
   * Keeps the transaction from opening until `work` has ended. A unit that held a connection
   * while it waited for work that needs one would deadlock the pool.
   */
  holdBack<Result>(work: Promise<Result>): Promise<Result> {
    const forget = () => this.#awaited.delete(settled);
    const settled: Promise<unknown> = work.then(forget, forget);
    this.#awaited.add(settled);
    return work;
  }

  async open(): Promise<Transaction> {
    while (!this.#opening && this.#awaited.size > 0) await Promise.all(this.#awaited);
    return (this.#opening ??= this.#begin());
  }

  /** Runs statements for `unit`, so that they are undone if it fails. */
  executeFor(unit: UnitOfWork): Execute {
    return async <Row>(text: string, values?: readonly unknown[]): Promise<Rows<Row>> => {
      const transaction = await this.open();
      // A statement that ran during a nested unit would be undone with it.
      while (unit.nestedWork) await unit.nestedWork;
      unit.assertOpen();
      this.#setSavepoint(unit, transaction);
      return transaction.query<Row>(text, values);
    };
  }

  /** Whether this nested unit, or one in it, has run a statement. */
  usedBy(unit: UnitOfWork): boolean {
    return unit.get(savepoint) !== undefined;
  }

  /** Makes the writes of a nested unit that has succeeded its parent's. */
  absorb(unit: UnitOfWork): void {
    // An open savepoint holds a lock, and the server has only some thousands.
    unit.get(savepoint)?.release();
  }

  #begin(): Promise<Transaction> {
    let transaction: Transaction | undefined;
    this.#root.on('rollback', () => transaction?.rollBack());
    return this.#pool.begin(undefined, holderOf(this.#root)).then(async (begun) => {
      transaction = begun;
      try {
        this.#root.assertOpen();
        return begun;
      } catch (closed) {
        await begun.rollBack();
        throw closed;
      }
    });
  }

  #setSavepoint(unit: UnitOfWork, transaction: Transaction): void {
    const { parent } = unit;
    if (!parent || unit.get(savepoint)) return;
    this.#setSavepoint(parent, transaction);
    const name = `nested_${++this.#savepoints}`;
    // Not awaited: statements run in order, and if one of these fails so does the next.
    const send = (text: string) => void transaction.query(text).catch(() => undefined);
    send(`savepoint ${name}`);
    unit.set(savepoint, { release: () => send(`release ${name}`) });
    unit.on('rollback', async () => {
      // If the parent has failed too, its own rollback undoes this unit's writes.
      if (!parent.failed) await transaction.query(`rollback to ${name}; release ${name}`);
    });
  }
}
