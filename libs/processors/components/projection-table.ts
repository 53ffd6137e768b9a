import { Converter } from '#conversion';
import type { Db } from '#database';
import { deepFreeze } from '#messaging/internal';
import { sql, type RawBuilder } from 'kysely';
import type { z } from 'zod';
import { BatchTooLarge } from '../failures.ts';

/** A projection's row, and the position of the last event that was folded into it. */
export interface Positioned<Row> {
  readonly row: Row;
  readonly position: number;
}

type Fields = Record<string, unknown>;

const BATCH_BYTES = 2 * 1024 * 1024;
const FIXED_SIZE = ['number', 'boolean', 'date', 'enum'];

// Rows only ever pass between JSON and their schema, whatever formats a service adds.
const converter = new Converter();

const snakeCase = (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** The SQL of a projection. A field `openedAt` is the column `opened_at`. */
export class ProjectionTable<Row> {
  readonly #table: RawBuilder<unknown>;
  readonly #key: RawBuilder<unknown>;
  readonly #bytes: RawBuilder<unknown>;
  readonly #schema: z.ZodType<Row>;
  readonly #fields: readonly { name: string; column: string; nullable: boolean }[];
  readonly #columns: readonly RawBuilder<unknown>[];

  constructor(table: string, key: string, schema: z.ZodType<Row> & { shape: z.ZodRawShape }) {
    this.#table = sql.table(table);
    this.#key = sql.id(snakeCase(key));
    this.#schema = schema;
    this.#fields = Object.entries(schema.shape).map(([name, field]) => ({
      name,
      column: snakeCase(name),
      nullable: (field as z.ZodType).safeParse(null).success,
    }));
    this.#columns = [...this.#fields.map(({ column }) => sql.id(column)), sql.id('position')];
    // As text, since a column's stored size is that after compression.
    const sizes = Object.entries(schema.shape)
      .filter(([, field]) => !FIXED_SIZE.includes(field._zod.def.type))
      .map(([name]) => sql`coalesce(octet_length(${sql.id(snakeCase(name))}::text), 0)`);
    this.#bytes = sql.join([sql`0`, ...sizes], sql` + `);
  }

  read(db: Db, keys: readonly string[]): Promise<Map<string, Positioned<Row>>> {
    return this.#select(db, sql`${this.#table} where ${this.#key} = any (${keys})`);
  }

  /** Like `read`, but throws `BatchTooLarge` rather than bring much more than `BATCH_BYTES`. */
  async readBatch(db: Db, keys: readonly string[]): Promise<Map<string, Positioned<Row>>> {
    const { rows } = await sql<Fields>`
      select * from (
        select ${sql.join(this.#columns)}, ${this.#key}::text as "row key", count(*) over () as "rows found",
          sum(${this.#bytes}) over (rows between unbounded preceding and 1 preceding) as "bytes before"
        from ${this.#table} where ${this.#key} = any (${keys})) measured
      where coalesce("bytes before", 0) < ${BATCH_BYTES}`.execute(db);
    const found = (rows[0]?.['rows found'] ?? 0) as number;
    if (rows.length < found) throw new BatchTooLarge(rows.length / found);
    return this.#byKey(rows);
  }

  /** The rows as `read` would give them after `write`. It stores nothing. */
  asStored(db: Db, rows: readonly Positioned<Row>[]): Promise<Map<string, Positioned<Row>>> {
    return this.#select(db, this.#recordsOf(rows));
  }

  /** The next keys, in the order of the table's own index. */
  async keysAfter(db: Db, last: string | undefined, limit: number): Promise<string[]> {
    const further = last === undefined ? sql`` : sql`where ${this.#key} > ${last}`;
    const { rows } = await sql<Fields>`
      select ${this.#key}::text as "row key" from ${this.#table} ${further}
      order by ${this.#key} limit ${limit}`.execute(db);
    return rows.map((row) => row['row key'] as string);
  }

  async #select(db: Db, from: RawBuilder<unknown>): Promise<Map<string, Positioned<Row>>> {
    const { rows } = await sql<Fields>`
      select ${sql.join(this.#columns)}, ${this.#key}::text as "row key" from ${from}`.execute(db);
    return this.#byKey(rows);
  }

  #byKey(rows: readonly Fields[]): Map<string, Positioned<Row>> {
    return new Map(
      rows.map((columns) => {
        const json: Fields = {};
        for (const { name, column, nullable } of this.#fields) {
          const value = columns[column];
          if (value === null && !nullable) continue;
          json[name] = value instanceof Date ? value.toISOString() : value;
        }
        const row = deepFreeze(converter.convert(json, 'json', 'payload', this.#schema));
        return [columns['row key'] as string, { row, position: columns.position as number }];
      }),
    );
  }

  #recordsOf(rows: readonly Positioned<Row>[]): RawBuilder<unknown> {
    const records = rows.map(({ row, position }) => {
      const json = converter.convert(row, 'payload', 'json', this.#schema) as Fields;
      const record: Fields = { position };
      for (const { name, column } of this.#fields) record[column] = json[name];
      return record;
    });
    return sql`json_populate_recordset(null::${this.#table}, ${JSON.stringify(records)})`;
  }

  async write(db: Db, rows: readonly Positioned<Row>[]): Promise<void> {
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
}
