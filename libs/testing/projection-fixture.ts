import type { StoredEvent } from '#event-store';
import { deepFreeze, type NewEvent } from '#messaging/internal';
import type { Projection } from '#processors';
import { assertSame } from './expectations.ts';

type Fields = Readonly<Record<string, unknown>>;

/** The rows that some events have made. */
export interface Projected<Row> {
  /** In the order in which they were made. */
  readonly rows: readonly Row[];
  /** There are exactly these rows, in any order. */
  expect(rows: readonly Row[]): void;
}

/** Tests a projection with no database: `given(...events).expect(rows)`. */
export function projectionFixture<Row, Given>(
  projection: Projection<Row, Given>,
): (...events: readonly NewEvent[]) => Projected<Row> {
  const { folding, options } = projection;
  const { row: schema, key } = options;
  return (...events) => {
    const rows = new Map<string, Fields>();
    events.forEach((given, index) => {
      const event: StoredEvent = Object.freeze({ ...given, position: index + 1 });
      for (const route of folding.route(
        event,
        folding.rules.types.has(event.name) ? [event] : [],
      )) {
        const id = folding.keyOf(route.sequence);
        const row = folding.after(rows.get(id) ?? null, route);
        // There and back, as the database would take it.
        if (row) rows.set(id, deepFreeze(schema.parse(schema.encode(row))) as Fields);
        else rows.delete(id);
      }
    });
    return {
      rows: [...rows.values()] as Row[],
      expect(expected) {
        const byKey = new Map(expected.map((row) => [(row as Fields)[key], row]));
        if (byKey.size < expected.length) throw new Error(`Two expected rows have one ${key}.`);
        assertSame('rows', Object.fromEntries(rows), Object.fromEntries(byKey));
      },
    };
  };
}
