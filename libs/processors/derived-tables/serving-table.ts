import { isStatementError, LOCK_TIMEOUT_MS, type Execute } from '#database/internal';
import { bounded, FrameworkError, messageOf, pollUntil, sharedRead } from '#messaging/internal';
import type { UnitOfWork } from '#messaging';
import { isOwned, type Derived } from '#read-models/internal';
import type { Deployment } from '#releases/internal';
import { covers, join, positionOf, type Token } from '#sources/internal';
import { deleteProcessor, KEPT_FOR, newDeadLetter } from '../rebuilds/stored-processor.ts';
import type { StreamingParts } from '../streaming/streaming-processor.ts';
import { pointView, SAME_PROJECTION } from './derived-table.ts';

const WAIT_MS = 5000;
const LOOK_AGAIN_MS = 10;
/** A table that trails the others by less than this has caught up. Its reads wait out the rest. */
const MAX_LAG_MS = 2000;
/** For this long, a release whose nodes have gone may return with a table that is nearly level. */
const MAY_RETURN_MS = 600_000;

/** A stored processor that fills a table of this projection. */
interface TableProgress {
  readonly name: string;
  /** False until its table has first caught up with the others. */
  readonly serves: boolean;
  readonly paused: boolean;
  /** The head of the log when it was made. */
  readonly historyUntil: number;
  /** Of all its segments together. Nothing if it has yet to start. */
  readonly token: Token | undefined;
}

interface Tables {
  /** When the read began, by `performance.now()`. Minus infinity in a snapshot, whose age is unknown. */
  readonly at: number;
  readonly own: TableProgress | undefined;
  /** The tables of other shapes from which a read may have been answered. */
  readonly rivals: readonly TableProgress[];
}

type Parts = Pick<StreamingParts, 'database' | 'releases' | 'telemetry'>;

/** This release's table of a projection, among the tables of its other shapes. README.md has the rules. */
export class ServingTable {
  readonly derived: Derived;
  readonly storedName: string;
  readonly #parts: Parts;
  readonly #readTables: () => Promise<Tables>;
  /** `shared` is while another shape serves too, or has answered from further on. */
  #state: 'behind' | 'shared' | 'alone' = 'behind';
  #isAwaited = false;
  #rivalSeenAt = -Infinity;
  /** The last read whose rivals this table has been found to cover. */
  #passed: Omit<Tables, 'own'> = { at: -Infinity, rivals: [] };
  #known: { deployment: Deployment; hasRival: boolean } | undefined;
  #target: { rivals: readonly TableProgress[]; expiresAt: number } | undefined;

  constructor(derived: Derived, storedName: string, parts: Parts) {
    this.derived = derived;
    this.storedName = storedName;
    this.#parts = parts;
    this.#readTables = sharedRead(() => this.#queryTables(parts.database.pool.read));
  }

  /** Whether requests had better go to the nodes of another release. */
  get isAwaited(): boolean {
    return this.#isAwaited;
  }

  /** Gives a promise if a read must first wait, so as not to go back behind another shape's answers. */
  whenCurrent(signal?: AbortSignal, unit?: UnitOfWork): Promise<void> | undefined {
    if (this.#mayHaveRival()) return this.#wait([], signal, unit);
    // Heartbeats can miss a rival: after an outage it answers before its own is back, and a node
    // that has been frozen knows of none that started meanwhile.
    const mayReturn = performance.now() < this.#rivalSeenAt + MAY_RETURN_MS;
    if (!mayReturn && this.#passed.at >= this.#parts.releases.watchedSince) return undefined;
    return this.#wait(this.#passed.rivals, signal, unit);
  }

  /** Whether it is known to be the only table in use, so that a check has nothing to do. */
  get isSettled(): boolean {
    return !this.#mayHaveRival();
  }

  /** Finds out whether the table has caught up, and whether it is the only one in use. */
  async check(): Promise<void> {
    if (!this.#mayHaveRival()) return;
    const { deployment } = this.#parts.releases;
    const { at, own, rivals } = await this.#readTables();
    if (rivals.length > 0) this.#rivalSeenAt = performance.now();
    const live = rivals.filter(({ name }) => this.#isLive(name));
    if (this.#state === 'behind') {
      if (live.length === 0) this.#target = undefined;
      const target = live.length > 0 ? this.#recentTarget(rivals) : rivals;
      this.#isAwaited = !deployment.isOnEveryNode(this.storedName);
      if (!own || !hasReached(own, target) || !(own.serves || (await this.#admit(own, rivals))))
        return;
      this.#state = 'shared';
    }
    const isFilled = ({ name, paused }: TableProgress) =>
      !paused && deployment.runnersOf(name).length > 0;
    const isLevel = hasReached(own, rivals);
    this.#isAwaited = !isLevel && !(own && isFilled(own)) && live.some(isFilled);
    if (live.length > 0 || !isLevel) this.#state = 'shared';
    else if (this.#state === 'shared') {
      await this.#takeView();
      this.#state = 'alone';
      this.#passed = { at, rivals };
    }
  }

  // Under steady writes a table may never be level with its rivals. So it must only reach where
  // they stood a moment ago.
  #recentTarget(rivals: readonly TableProgress[]): readonly TableProgress[] {
    const now = performance.now();
    const earlier = this.#target;
    if (!earlier || now >= earlier.expiresAt)
      this.#target = { rivals, expiresAt: now + MAX_LAG_MS };
    return earlier?.rivals ?? rivals;
  }

  /** Lets a new table serve, if it holds the log's history and has parked nothing that the others have handled. */
  async #admit(
    { name, token, historyUntil }: TableProgress,
    rivals: readonly TableProgress[],
  ): Promise<boolean> {
    const { pool } = this.#parts.database;
    if (!token || positionOf(token) < historyUntil) return false;
    const others = rivals.map((one) => one.name);
    if (await newDeadLetter(pool.read, name, others)) return false;
    await pool.write('update processors set serves = true where name = $1', [name]);
    return true;
  }

  /** Notes that the table is in use, and drops those of other shapes that long have not been. */
  async sweep(): Promise<void> {
    const { database, releases, telemetry } = this.#parts;
    await database.pool.write('update processors set used_at = now() where name = $1', [
      this.storedName,
    ]);
    if (this.#state !== 'alone') return;
    // One with no segments has been made by `migrate` for a release that has yet to start.
    const unused = `select name, tables[1] as "table" from processors
      where projection = $1 and used_at < now() - ${KEPT_FOR} and exists (select from segments where processor = name)`;
    const values = [this.derived.projection];
    if ((await database.pool.read(unused, values)).rowCount === 0) return;
    await releases.exclusively(async (execute) => {
      await execute(`set local lock_timeout = ${LOCK_TIMEOUT_MS}`);
      const { rows } = await execute<{ name: string; table: string }>(
        `${unused} for update`,
        values,
      );
      for (const { name, table } of rows) {
        if (this.#isLive(name) || !(await isOwned(execute, table))) continue;
        await deleteProcessor(execute, name);
        telemetry.log.info({ table }, 'A table that no release uses any more is dropped.');
      }
    });
  }

  // Every read of the projection calls this, so it uses what the last heartbeat found, and runs no
  // query.
  #mayHaveRival(): boolean {
    const { deployment } = this.#parts.releases;
    if (deployment !== this.#known?.deployment) {
      const { projection, processor } = this.derived;
      const names = [processor, ...deployment.processorsWith(projection)];
      const hasRival = names.some((name) => name !== this.storedName && this.#isLive(name));
      this.#known = { deployment, hasRival };
    }
    // A shape that is still being built counts too: it may come to serve after its heartbeat has lapsed.
    if (this.#known.hasRival) this.#rivalSeenAt = performance.now();
    return this.#state !== 'alone' || this.#known.hasRival;
  }

  // A node of format version 1 does not say which tables it reads.
  #isLive(name: string): boolean {
    const { deployment } = this.#parts.releases;
    const hasUnknownNode = deployment.nodes.some(({ definitions }) => !definitions);
    return deployment.hasProcessor(name) || (name === this.derived.processor && hasUnknownNode);
  }

  /** Waits for the table to reach its rivals, except those that have not moved since they were `passed`. */
  async #wait(
    passed: readonly TableProgress[],
    signal?: AbortSignal,
    unit?: UnitOfWork,
  ): Promise<void> {
    const read = () => (unit ? this.#readTablesFor(unit) : this.#readTables());
    const first = await bounded(read, `Checking ${this.derived.projection}`, {
      timeoutMs: WAIT_MS,
      signal,
    });
    const rivals = first.rivals.filter((now) => !passed.some((then) => isSamePlace(then, now)));
    if (rivals.length > 0) this.#rivalSeenAt = performance.now();
    const isCurrent = async () =>
      this.#state !== 'behind' &&
      (hasReached(first.own, rivals) || hasReached((await read()).own, rivals));
    if (await pollUntil(isCurrent, { everyMs: LOOK_AGAIN_MS, timeoutMs: WAIT_MS, signal })) {
      if (first.at > this.#passed.at) this.#passed = first;
      return;
    }
    const message = `${this.derived.projection} has a table that has yet to catch up. The status of ${this.derived.processor} says more.`;
    throw new FrameworkError('read-model-behind', message);
  }

  // A unit must not wait for a second connection while it holds one.
  #readTablesFor(unit: UnitOfWork): Promise<Tables> {
    const { database } = this.#parts;
    return database.openedBy(unit)
      ? this.#queryTables(database.readIn(unit))
      : database.transactionOf(unit).holdBack(this.#readTables());
  }

  async #queryTables(execute: Execute): Promise<Tables> {
    const began = performance.now();
    const { projection, processor } = this.derived;
    const { rows } = await execute<
      Omit<TableProgress, 'token'> & { tokens: string[]; isPresent: boolean }
    >(
      `select name, paused, serves is not false as serves, coalesce(history_until, 0) as "historyUntil",
              array(select token from segments where processor = name) as tokens,
              current_setting('transaction_isolation') = 'read committed' as "isPresent"
       from processors where ${SAME_PROJECTION}`,
      [projection, processor],
    );
    const all = rows.map(({ tokens, ...row }): TableProgress => {
      const parts = tokens.map((text) => JSON.parse(text) as Token);
      return { ...row, token: parts.length > 0 ? parts.reduce(join) : undefined };
    });
    const own = all.find(({ name }) => name === this.storedName);
    const at = rows.every(({ isPresent }) => isPresent) ? began : -Infinity;
    return { at, own, rivals: all.filter((one) => one !== own && one.serves) };
  }

  async #takeView(): Promise<void> {
    const { database, telemetry } = this.#parts;
    const { view, table } = this.derived;
    const obstacle = await database.pool
      .transaction(async (execute) => {
        await execute(`set local lock_timeout = ${LOCK_TIMEOUT_MS}`);
        return pointView(execute, this.derived, this.storedName);
      })
      .catch((error: unknown) => {
        if (isStatementError(error)) return messageOf(error);
        throw error;
      });
    if (obstacle)
      telemetry.log.warn(
        { view, table },
        `${view} cannot be made a view of ${table}: ${obstacle}.`,
      );
  }
}

function isSamePlace(a: TableProgress, b: TableProgress): boolean {
  return a.name === b.name && hasReached(a, [b]) && hasReached(b, [a]);
}

function hasReached(own: TableProgress | undefined, rivals: readonly TableProgress[]): boolean {
  return rivals.every(({ token }) => !token || (own?.token && covers(own.token, token)));
}
