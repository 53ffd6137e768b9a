import pg from 'pg';
import type { z } from 'zod';
import { encodedOf, type Field } from '../tables/field.ts';
import type { ProjectionTable } from '../tables/projection-table.ts';
import type { Index } from '../tables/shape.ts';
import { comparable, outlineOf, unfit, type AnyList } from './list.ts';

/** An index entry has room for about 2,700 bytes, so long text is indexed and sorted by its start. */
export const INDEXED_CHARACTERS = 128;

/** Whether a field is indexed by its start alone. A key never is, since a tag is short. */
export function isCut({ column, kind, core }: Field, { key }: ProjectionTable): boolean {
  const schema = encodedOf(core);
  if (kind !== 'text' || column === key || schema._zod.values) return false;
  return ((schema as z.ZodString).maxLength ?? Infinity) > INDEXED_CHARACTERS;
}

/** The SQL by which a field is indexed and sorted. */
export function keyOf(field: Field, table: ProjectionTable): string {
  const column = pg.escapeIdentifier(field.column);
  return isCut(field, table) ? `left(${column}, ${INDEXED_CHARACTERS})` : column;
}

/**
 * An index for each order, alone and behind each filter. A filter with only a few values gets none:
 * many of the rows on the way match it.
 */
export function indexesFor(list: AnyList, projection: string, table: ProjectionTable): Index[] {
  const { by, filters, sorts, shows } = outlineOf(list);
  const { fields } = table.layout;
  const fieldOf = (name: string) => comparable(`${list.name} of ${projection}`, name, fields);
  const key = fields.find(({ column }) => column === table.key)?.name as string;
  const hidden = [key, ...sorts].find((name) => !shows.includes(name));
  if (hidden) throw unfit(list.name, `needs ${hidden} in its result, to make cursors of`);
  const selective = filters.filter((name) => {
    const { kind, core } = fieldOf(name);
    return kind !== 'boolean' && !encodedOf(core)._zod.values;
  });
  return [[], ...selective.map((name) => [name])].flatMap((filter) =>
    sorts.map((sort) =>
      [...new Set([...by, ...filter, sort, key])].map((name) => keyOf(fieldOf(name), table)),
    ),
  );
}
