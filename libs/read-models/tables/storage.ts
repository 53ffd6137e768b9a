import { FrameworkError } from '#messaging';
import { fingerprintOf } from '#releases/internal';
import pg from 'pg';
import { indexesFor } from '../lists/list-keys.ts';
import type { AnyList } from '../lists/list.ts';
import { snakeCase } from './field.ts';
import { ownLayout } from './layout.ts';
import { ProjectionTable } from './projection-table.ts';
import { shapeOf, type Derived, type ShapeOptions } from './shape.ts';

/** Where a projection keeps its rows. */
export interface Storage {
  readonly live: ProjectionTable;
  /** The table that a rebuild fills. It exists only then. */
  readonly next: ProjectionTable;
  /** The table of a migration that a derived table may take over. */
  readonly adoptable: ProjectionTable;
  /** Absent if a migration has made the table. */
  readonly derived?: Omit<Derived, 'processor'>;
}

/** What of a projection's options decides its tables. */
export interface StorageOptions extends ShapeOptions {
  readonly table?: string;
  readonly indexes?: readonly (string | readonly string[])[];
  readonly lists?: readonly AnyList[];
}

export function storageOf(projection: string, options: StorageOptions): Storage {
  const { table, row, key, indexes = [], lists = [] } = options;
  check(projection, options);
  const shape = table === undefined ? shapeOf(projection, options) : undefined;
  const name = shape?.table ?? table ?? '';
  const layout = shape?.layout ?? ownLayout(row);
  const live = new ProjectionTable(name, key, layout);
  const next = name.replace(/[^.]+$/, `myelin_next_${fingerprintOf(name)}`);
  return {
    live,
    next: new ProjectionTable(next, key, layout),
    adoptable: new ProjectionTable(shape?.view ?? name, key, ownLayout(row)),
    derived: shape && {
      ...shape,
      projection,
      key: live.key,
      indexes: [
        ...indexes.map((index) => [index].flat().map((one) => pg.escapeIdentifier(snakeCase(one)))),
        ...lists.flatMap((list) => indexesFor(list, projection, live)),
      ],
    },
  };
}

function check(projection: string, options: StorageOptions): void {
  const { table, row, key, version, revision = 1, indexes = [] } = options;
  const refuse = (fault: string) => {
    throw new FrameworkError('invalid-definition', `${projection} ${fault}.`);
  };
  if (typeof version === 'number')
    refuse(
      'has a number as its `version`, which names a field. To have it rebuilt, raise `revision`',
    );
  if (!Number.isSafeInteger(revision) || revision < 1) refuse('needs a `revision` of 1, 2, 3, …');
  const stray = [key, version ?? [], ...indexes].flat().find((field) => !(field in row.shape));
  if (stray && table === undefined) refuse(`has no field ${stray} in its row`);
  const derivedOnly = (['revision', 'indexes', 'lists'] as const).find((one) => options[one]);
  if (table !== undefined && derivedOnly)
    refuse(`has \`${derivedOnly}\`, which needs a derived table. Leave \`table\` out`);
}
