import { FrameworkError } from '#messaging';
import { fingerprintOf, fingerprintOfSchema } from '#releases/internal';
import { columnTypes } from './column-types.ts';
import { snakeCase, type Field, type RowSchema } from './field.ts';
import { derivedLayout, EXACT, type Layout } from './layout.ts';

/** One column of a table. */
export interface Column {
  readonly name: string;
  readonly type: string;
  readonly notNull: boolean;
}

/** The keys of an index, each a column or an expression in SQL. */
export type Index = readonly string[];

/** The table that a projection derives from its row schema. */
export interface Shape {
  /** Differs when rows of one cannot serve for the other. */
  readonly hash: string;
  /** The name under which people query it, which is the same for every shape. */
  readonly view: string;
  readonly table: string;
  readonly layout: Layout;
  /** Those of the fields, and `position`. */
  readonly columns: readonly Column[];
  /** False if its revision asks for fresh rows, whatever table there is already. */
  readonly mayAdopt: boolean;
}

/** A derived table, and the declared names of the projection and the processor that fill it. */
export interface Derived extends Shape {
  readonly projection: string;
  readonly processor: string;
  /** The column of the key. */
  readonly key: string;
  readonly indexes: readonly Index[];
}

/** What a shape is derived from. */
export interface ShapeOptions {
  readonly row: RowSchema;
  readonly key: string;
  readonly tag?: string;
  readonly version?: string;
  readonly revision?: number;
}

const RESERVED = ['position', EXACT, 'tableoid', 'xmin', 'xmax', 'cmin', 'cmax', 'ctid'];
/** Postgres cuts off a longer name. */
const NAME_BYTES = 63;
/** Leaves room for a hash of the shape, and another of an index. */
const STEM_LENGTH = 44;

export function shapeOf(projection: string, options: ShapeOptions): Shape {
  const { row, key, tag, version, revision = 1 } = options;
  const layout = derivedLayout(row, key);
  checkFields(projection, layout.fields);
  const columns = [
    ...layout.fields.map(({ column, kind, isArray, nullable, optional }) => ({
      name: column,
      type: columnTypes[kind].sql + (isArray ? '[]' : ''),
      notNull: !nullable && !optional,
    })),
    { name: 'position', type: 'bigint', notNull: true },
  ];
  const facts = [projection, columns, fingerprintOfSchema(row), key, tag, version, revision];
  const hash = fingerprintOf(facts).slice(0, 8);
  const view = snakeCase(projection)
    .replace(/[\W_]+/g, '_')
    .replace(/^_/, '')
    .slice(0, NAME_BYTES);
  const table = `${view.slice(0, STEM_LENGTH)}_${hash}`;
  return { hash, view, table, layout, columns, mayAdopt: revision === 1 };
}

function checkFields(projection: string, fields: readonly Field[]): void {
  for (const field of fields) {
    const { name, column, core } = field;
    const refuse = (fault: string) => {
      throw new FrameworkError(
        'invalid-definition',
        `The field ${name} of ${projection} ${fault}.`,
      );
    };
    if (RESERVED.includes(column)) refuse(`cannot have the column ${column}. Rename it`);
    if (Buffer.byteLength(column) > NAME_BYTES) refuse('has too long a name for a column');
    if (fields.find((one) => one.column === column) !== field)
      refuse(`has the column ${column}, as another does`);
    if (core.type === 'map' || core.type === 'set')
      refuse(`is a ${core.type}, which no column can keep. Describe it with z.codec`);
  }
}
