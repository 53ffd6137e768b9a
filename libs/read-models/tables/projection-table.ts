import type { Database, Db, Lookup } from '#database/internal';
import { deepFreeze, type UnitOfWork } from '#messaging/internal';
import { sql, type RawBuilder } from 'kysely';
import { snakeCase } from './field.ts';
import type { Layout, Values } from './layout.ts';

/** A projection's row, and the position of the last event that was folded into it. */
export interface Positioned {
  readonly row: object;
  readonly position: number;
}

type Sql = RawBuilder<unknown>;

/** Rows are fetched until they come to this size. */
const READ_BYTES = 2 * 1024 * 1024;

/** The SQL of a projection's rows. */
export class ProjectionTable {
  readonly name: string;
  readonly layout: Layout;
  /** The column of the key. */
  readonly key: string;
  readonly #table: Sql;
  readonly #key: Sql;
  readonly #columns: readonly Sql[];
  readonly #selection: Sql;
  readonly #bytes: Sql;
  #lookup: Lookup | undefined;

  constructor(name: string, key: string, layout: Layout) {
    this.name = name;
    this.layout = layout;
    this.key = snakeCase(key);
    this.#table = sql.table(name);
    this.#key = sql.id(this.key);
    this.#columns = [...layout.columns, 'position'].map((column) => sql.id(column));
    this.#selection = sql`${sql.join(layout.selection)}, position, ${this.#key}::text as "row key"`;
    // As text, since a column's stored size is that after compression.
    const sizes = layout.fields
      .filter(({ kind, isArray }) => isArray || kind === 'text' || kind === 'json')
      .map(({ column }) => sql`coalesce(octet_length(${sql.id(column)}::text), 0)`);
    this.#bytes = sql.join([sql`0`, ...sizes], sql` + `);
  }

  read(db: Db, keys: readonly string[]): Promise<Map<string, Positioned>> {
    return this.#select(db, sql`${this.#table} where ${this.#key} = any (${keys})`);
  }

  /** One row, as a query's handler reads it. */
  async find(database: Database, unit: UnitOfWork, key: string): Promise<object | undefined> {
    this.#lookup ??= {
      table: this.name,
      keyColumn: 'row key',
      text: sql`select ${this.#selection} from ${this.#table} where ${this.#key} = any ($1)`.compile(
        database.db,
      ).sql,
    };
    const selected = await database.readByKey(unit, this.#lookup, key);
    return selected && deepFreeze(this.layout.rowOf(selected));
  }

  async isEmpty(db: Db): Promise<boolean> {
    return (await sql`select from ${this.#table} limit 1`.execute(db)).rows.length === 0;
  }

  /** Like `read`, but it brings not much more than `READ_BYTES`. `found` counts the rest too. */
  readBatch(
    db: Db,
    keys: readonly string[],
  ): Promise<{ rows: Map<string, Positioned>; found: number }> {
    return this.readSome(db, sql`${this.#table} where ${this.#key} = any (${keys})`);
  }

  /** The first rows of `from` that come to about `READ_BYTES`, and how many it has in all. */
  async readSome(
    db: Db,
    from: Sql,
    order?: Sql,
  ): Promise<{ rows: Map<string, Positioned>; found: number }> {
    const ordered = order ? sql`order by ${order}` : sql``;
    const { rows } = await sql<Values>`
      select * from (
        select ${this.#selection}, count(*) over () as "rows found", row_number() over earlier as "row number",
               sum(${this.#bytes}) over earlier as "bytes before"
        from ${from}
        window earlier as (${ordered} rows between unbounded preceding and 1 preceding)) measured
      where coalesce("bytes before", 0) < ${READ_BYTES} order by "row number"`.execute(db);
    return { rows: this.#byKey(rows), found: (rows[0]?.['rows found'] ?? 0) as number };
  }

  /** The rows as `read` would give them after `write`. It stores nothing. */
  asStored(db: Db, rows: readonly Positioned[]): Promise<Map<string, Positioned>> {
    return this.#select(db, this.#recordsOf(rows));
  }

  async count(db: Db): Promise<number> {
    const { rows } = await sql<{ count: number }>`select count(*) from ${this.#table}`.execute(db);
    return rows[0]?.count ?? 0;
  }

  /** The next keys, in the order of the table's own index. */
  async keysAfter(db: Db, last: string | undefined, limit: number): Promise<string[]> {
    const further = last === undefined ? sql`` : sql`where ${this.#key} > ${last}`;
    const { rows } = await sql<Values>`
      select ${this.#key}::text as "row key" from ${this.#table} ${further}
      order by ${this.#key} limit ${limit}`.execute(db);
    return rows.map((row) => row['row key'] as string);
  }

  async write(db: Db, rows: readonly Positioned[]): Promise<void> {
    if (rows.length === 0) return;
    const columns = sql.join(this.#columns);
    const excluded = sql.join(this.#columns.map((column) => sql`excluded.${column}`));
    await sql`
      insert into ${this.#table} (${columns})
      select ${columns} from ${this.#recordsOf(rows)}
      on conflict (${this.#key}) do update set (${columns}) = (${excluded})`.execute(db);
  }

  async delete(db: Db, keys: readonly string[] | 'all'): Promise<void> {
    if (keys.length === 0) return;
    const which = keys === 'all' ? sql`` : sql`where ${this.#key} = any (${keys})`;
    await sql`delete from ${this.#table} ${which}`.execute(db);
  }

  async #select(db: Db, from: Sql): Promise<Map<string, Positioned>> {
    const { rows } = await sql<Values>`select ${this.#selection} from ${from}`.execute(db);
    return this.#byKey(rows);
  }

  #byKey(rows: readonly Values[]): Map<string, Positioned> {
    return new Map(
      rows.map((selected) => [
        selected['row key'] as string,
        { row: deepFreeze(this.layout.rowOf(selected)), position: selected.position as number },
      ]),
    );
  }

  #recordsOf(rows: readonly Positioned[]): Sql {
    const records = rows.map(({ row, position }) =>
      Object.assign(this.layout.recordOf(row), { position }),
    );
    return sql`json_populate_recordset(null::${this.#table}, ${JSON.stringify(records)})`;
  }
}
