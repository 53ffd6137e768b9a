import type { Database, Execute } from '#database/internal';
import { FrameworkError, type UnitOfWork } from '#messaging';
import { probesOf, type Criteria } from './criteria.ts';

// Finding an instant reads the log from its start, which may take longer than a request may.
const SCAN_TIMEOUT_MS = 120_000;

/** Positions and counts, found without reading events. */
export class LogIndex {
  readonly #database: Database;
  readonly #asStored: (criteria: Criteria) => Criteria;

  constructor(database: Database, asStored: (criteria: Criteria) => Criteria) {
    this.#database = database;
    this.#asStored = asStored;
  }

  /** The position of the newest event, or 0. A reader that starts after it gets only new ones. */
  head(execute: Execute = this.#database.pool.read): Promise<number> {
    return numberFrom(execute, 'select coalesce(max(position), 0) as n from events');
  }

  /** In a transaction: the head, or 0 while the log is locked, as by `vacuum full`. It never waits. @internal */
  async headUnlessLocked(execute: Execute): Promise<number> {
    try {
      const [, head] = await Promise.all([
        execute('savepoint head; lock table events in access share mode nowait'),
        this.head(execute),
      ]);
      return head;
    } catch {
      await execute('rollback to head');
      return 0;
    }
  }

  /** The position after which a reader gets every event of this instant or later. */
  async positionBefore(instant: Date): Promise<number> {
    if (Number.isNaN(instant.getTime())) {
      throw new FrameworkError('invalid-request', 'The instant is not a valid date.');
    }
    // Times need not rise with positions. A plain min(position) would scan the log from its start.
    const text = `select coalesce(
      (select min(position - 1) from events where time >= $1),
      (select max(position) from events), 0) as n`;
    const find = (execute: Execute) => numberFrom(execute, text, [instant]);
    return this.#database.pool.transaction(find, SCAN_TIMEOUT_MS);
  }

  /** The imported ranges that reach into a range of positions. @internal */
  async importsIn(
    after: number,
    upTo: number,
    unit?: UnitOfWork,
  ): Promise<{ after: number; upTo: number }[]> {
    const execute = unit ? this.#database.readIn(unit) : this.#database.pool.read;
    // Ranges do not overlap, so only the first that ends after `upTo` can begin before it.
    const { rows } = await execute<{ after: number; upTo: number }>(
      `select after, up_to as "upTo" from myelin_imports
       where up_to > $1 and after < $2
         and up_to <= coalesce((select min(up_to) from myelin_imports where up_to >= $2), $2)`,
      [after, upTo],
    );
    return rows;
  }

  /** How many events match. For an entity's criteria, that is its version. */
  async count(criteria: Criteria, unit?: UnitOfWork): Promise<number> {
    const text = 'select count(*) as n from last_positions($1, $2, null)';
    const values = [this.#probes(criteria), Number.MAX_SAFE_INTEGER];
    return this.#ask(text, values, unit);
  }

  /** The position after which exactly `count` matches lie, up to `upTo`; 0 if there are no more. */
  async positionBeforeLast(
    count: number,
    criteria: Criteria,
    upTo: number,
    unit?: UnitOfWork,
  ): Promise<number> {
    const text = 'select n from last_positions($1, $2, $3) n order by n desc offset $3 - 1 limit 1';
    const values = [this.#probes(criteria), upTo, count + 1];
    return this.#ask(text, values, unit);
  }

  /** The first event in a range that is stored under one of these names. @internal */
  async firstOfTypes(
    types: readonly string[],
    after: number,
    upTo: number,
    execute: Execute,
  ): Promise<{ name: string; version: number; position: number } | undefined> {
    if (types.length === 0 || after >= upTo) return undefined;
    const { rows } = await execute<{ name: string; version: number; position: number }>(
      `select type as name, version, position from read_events($1)
       where id is not null order by position limit 1`,
      [JSON.stringify(types.map((type) => ({ types: [type], after, up_to: upTo, limit: 1 })))],
    );
    return rows[0];
  }

  /** How many events after a position have one of these names today, up to `most`. @internal */
  countOfTypes(types: readonly string[], after: number, most: number): Promise<number> {
    // With a plain "=" on the type, the primary key would give this order too, and might be chosen.
    const text = `select count(*) as n from (
      select from unnest($1::text[]) wanted, lateral (
        select from events where type = any (array[wanted]) and position > $2
        order by type, position limit $3) found limit $3) counted`;
    const stored = this.#asStored([{ types, tags: [] }]).flatMap((one) => one.types);
    return numberFrom(this.#database.pool.read, text, [stored, after, most]);
  }

  /** Those of these correlation ids that some event has. @internal */
  async chainsAmong(correlationIds: readonly string[], unit: UnitOfWork): Promise<string[]> {
    if (correlationIds.length === 0) return [];
    // With a plain "=", the planner could expect an early match in the table, and scan all of it.
    const { rows } = await this.#database.readIn(unit)<{ id: string }>(
      `select given as id from unnest($1::text[]) given where given = (
         select correlation_id from events where correlation_id >= given order by correlation_id limit 1)`,
      [correlationIds],
    );
    return rows.map(({ id }) => id);
  }

  /** The next values of a tag that any event has, in the order of the index. @internal */
  async tagsAfter(prefix: string, last: string | undefined, limit: number): Promise<string[]> {
    // One index entry for each, however many events have it.
    const { rows } = await this.#database.pool.read<{ tag: string }>(
      `with recursive found (tag) as (
         select min(tag) from event_tags where tag >= $1 and tag > $2
         union all
         select (select min(tag) from event_tags where tag > found.tag) from found
         where starts_with(tag, $1))
       select tag from found where starts_with(tag, $1) limit $3`,
      [prefix, last ?? '', limit],
    );
    return rows.map(({ tag }) => tag);
  }

  /** Those of these tags that no event has. @internal */
  async unusedTags(tags: readonly string[]): Promise<string[]> {
    const { rows } = await this.#database.pool.read<{ tag: string }>(
      `select given as tag from unnest($1::text[]) given
       where (select true from event_tags where tag = given limit 1) is null`,
      [tags],
    );
    return rows.map(({ tag }) => tag);
  }

  #probes(criteria: Criteria): string {
    return JSON.stringify(probesOf(this.#asStored(criteria)));
  }

  async #ask(text: string, values: unknown[], unit: UnitOfWork | undefined): Promise<number> {
    const opened = unit && this.#database.openedBy(unit);
    if (opened) return numberFrom((await opened).query, text, values);
    const asking = numberFrom(this.#database.pool.read, text, values);
    return unit ? this.#database.transactionOf(unit).holdBack(asking) : asking;
  }
}

async function numberFrom(execute: Execute, text: string, values?: unknown[]): Promise<number> {
  const { rows } = await execute<{ n: number }>(text, values);
  return rows[0]?.n ?? 0;
}
