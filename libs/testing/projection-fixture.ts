import type { StoredEvent } from '#event-store';
import { nearMiss, deepFreeze, type NewEvent } from '#messaging/internal';
import type { Projection } from '#processors';
import { afterErasures } from './erasures.ts';
import { assertSame } from './expectations.ts';
import { checkFixtureOptions, TestEnvironment, type FixtureOptions } from './test-environment.ts';
import { msAfter, type TimePasses } from './time.ts';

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
  given: FixtureOptions = {},
): (...events: readonly (NewEvent | TimePasses)[]) => Projected<Row> {
  checkFixtureOptions(given);
  projection.component.checkTags?.();
  const { folding, options } = projection;
  const { row: schema, key } = options;
  return (...past) => {
    const environment = new TestEnvironment(given);
    const { calendar } = environment;
    const events = past.flatMap((step) => {
      if (step.kind === 'event') return environment.stored(step);
      calendar.nowMs = msAfter(calendar.nowMs, step.until);
      return [];
    });
    const rows = new Map<string, Fields>();
    afterErasures(events).forEach((stored, index) => {
      const event: StoredEvent = Object.freeze({ ...stored, position: index + 1 });
      for (const route of folding.route(
        event,
        folding.rules.types.has(event.name) ? [event] : [],
      )) {
        const id = folding.keyOf(route.sequence);
        const row = folding.after(rows.get(id) ?? null, route);
        if (row) checkFields(projection.component.name, row, Object.keys(schema.shape));
        // The row is encoded and decoded, as it would be on its way through its table.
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

/** A field that the row lacks is dropped, as suits one that was spread from an event, but not a misspelt one. */
function checkFields(name: string, row: Fields, fields: readonly string[]): void {
  for (const field of Object.keys(row).filter((one) => !fields.includes(one))) {
    // `customerId` beside `customer` is no slip.
    const alike = fields.filter((one) => Math.abs(one.length - field.length) < 2 && one.length > 3);
    const meant = nearMiss(field, alike);
    if (meant)
      throw new Error(`A row of ${name} has no field "${field}". Did you mean "${meant}"?`);
  }
}
