import { isBadData } from '#database/internal';
import { answerInStretches, type QueryHandler } from '#queries/internal';
import { sql, type RawBuilder } from 'kysely';
import type { Field } from '../tables/field.ts';
import { encoded, toColumn, type Values } from '../tables/layout.ts';
import type { ProjectionTable } from '../tables/projection-table.ts';
import { badCursor, cursorAt, placeIn, type Place } from './cursor.ts';
import { INDEXED_CHARACTERS, isCut, keyOf } from './list-keys.ts';
import { comparable, outlineOf, type AnyList } from './list.ts';

type Sql = RawBuilder<unknown>;
type Payload = Values & { readonly sort: string; readonly limit: number; readonly after?: string };

/** The handler of a list. Each stretch is a range of one index, however deep it lies. */
export function answerList(
  list: AnyList,
  projection: string,
  table: ProjectionTable,
): QueryHandler {
  const { by, filters, where, shows } = outlineOf(list);
  const { fields } = table.layout;
  const fieldOf = (name: string) => comparable(list.name, name, fields);
  const keyField = fields.find(({ column }) => column === table.key) as Field;
  const key = sql.id(table.key);
  const sortOf = ({ sort }: Payload) => fieldOf(sort.replace(/^-/, ''));
  const startOf = (field: Field, text: string) =>
    isCut(field, table) ? [...text].slice(0, INDEXED_CHARACTERS).join('') : text;

  function textOf(field: Field, value: unknown): string | null {
    if (value === undefined || value === null) return null;
    return String(toColumn(field, encoded(field.core, value)));
  }

  /** The fields that the rows must match, each with the text of its value. */
  function matchesOf(payload: Payload): [string, string | null][] {
    const asked = [...by, ...filters].filter((name) => payload[name] !== undefined);
    return [...Object.entries(where), ...asked.map((name) => [name, payload[name]] as const)].map(
      ([name, value]) => [name, textOf(fieldOf(name), value)],
    );
  }

  function equals(field: Field, text: string | null): Sql {
    const column = sql.id(field.column);
    if (text === null) return sql`${column} is null`;
    if (!isCut(field, table)) return sql`${column} = ${text}`;
    const indexed = sql`${sql.raw(keyOf(field, table))} = ${startOf(field, text)}`;
    // A second condition on the same value would have the planner expect far too few rows.
    return [...text].length < INDEXED_CHARACTERS
      ? indexed
      : sql`${indexed} and ${column} = ${text}`;
  }

  const scopeOf = (payload: Payload) => [list.name, payload.sort, matchesOf(payload)];

  function cursorOf(row: Values, payload: Payload): string {
    const sort = sortOf(payload);
    const text = textOf(sort, row[sort.name]);
    const place = [text && startOf(sort, text), row[keyField.name] as string] as const;
    return cursorAt(place, scopeOf(payload));
  }

  function stretchOf(payload: Payload): { from: Sql; order: Sql } {
    const { after, limit } = payload;
    const field = sortOf(payload);
    const descending = payload.sort.startsWith('-');
    const value = sql.raw(keyOf(field, table));
    const direction = sql.raw(descending ? 'desc' : 'asc');
    const keys = field === keyField ? [key] : [value, key];
    const order = sql.join(keys.map((one) => sql`${one} ${direction}`));
    const matches = matchesOf(payload).map(([name, text]) => equals(fieldOf(name), text));
    const place = after === undefined ? undefined : placeIn(after, scopeOf(payload));
    const ranges = rangesAfter(place, field, descending).map(
      (range) => sql`(select * from ${sql.table(table.name)}
        where ${sql.join([...matches, range], sql` and `)} order by ${order} limit ${limit})`,
    );
    const all = sql.join(ranges, sql` union all `);
    return {
      from: sql`(select * from (${all}) ranges order by ${order} limit ${limit}) stretch`,
      order,
    };
  }

  // Nulls come last, or first when descending. No comparison finds them, so they are a range apart.
  function rangesAfter(place: Place | undefined, field: Field, descending: boolean): Sql[] {
    if (!place) return [sql`true`];
    const [text, id] = place;
    const value = sql.raw(keyOf(field, table));
    const beyond = sql.raw(descending ? '<' : '>');
    if (field === keyField) return [sql`${key} ${beyond} ${id}`];
    if (text === null) {
      const nulls = sql`${value} is null and ${key} ${beyond} ${id}`;
      return descending ? [nulls, sql`${value} is not null`] : [nulls];
    }
    const values = sql`(${value}, ${key}) ${beyond} (${text}, ${id})`;
    const hasNulls = field.nullable || field.optional;
    return hasNulls && !descending ? [values, sql`${value} is null`] : [values];
  }

  const shown = (row: object): Values =>
    Object.fromEntries(Object.entries(row).filter(([name]) => shows.includes(name)));

  return answerInStretches<Payload, Values>(
    list,
    async (payload, { db }) => {
      const { from, order } = stretchOf(payload);
      const { rows, found } = await table.readSome(db, from, order).catch((error: unknown) => {
        throw isBadData(error) && payload.after !== undefined ? badCursor() : error;
      });
      return { items: [...rows.values()].map(({ row }) => shown(row)), isCut: rows.size < found };
    },
    { reads: [{ name: projection }], cursor: cursorOf },
  );
}
