import { checkOptions, defineQuery, FrameworkError } from '#messaging/internal';
import type { QueryDefinition, QueryType } from '#messaging';
import { paging } from '#queries';
import { z } from 'zod';
import { fieldsOf, type Field, type RowSchema } from '../tables/field.ts';

/** A field to sort by: ascending, or descending with `-` in front. */
export type Order<Name extends string> = Name | `-${Name}`;

/** What a list is declared with. */
export interface ListOptions<Row, By, Filter, Sort extends string, Result> {
  /** The row schema of the projection that answers it. */
  readonly row: Row;
  /** The fields that every request gives a value for, such as an owner's id in the path. */
  readonly by?: readonly By[];
  /** The fields that a request may give a value for. */
  readonly filters?: readonly Filter[];
  /** The fields that it can be sorted by, in either direction. The first, as written, is the default. */
  readonly sorts: readonly [Order<Sort>, ...Order<Sort>[]];
  /** Values that all its rows have, whatever is asked. */
  readonly where?: Partial<z.output<NoInfer<Row>>>;
  /** The part of a row that it shows: all of it, unless given. It includes the key and the sorts. */
  readonly result?: z.ZodType<Result> & { readonly shape: z.ZodRawShape };
  readonly description?: string;
}

/** What a list is asked with. */
export type ListPayload<
  Row,
  By extends keyof Row,
  Filter extends keyof Row,
  Sort extends string,
> = {
  readonly [Name in By]: NonNullable<Row[Name]>;
} & { readonly [Name in Filter]?: NonNullable<Row[Name]> } & {
  readonly sort: Order<Sort>;
  readonly limit: number;
  /** The `next` of the page before. */
  readonly after?: string;
};

type Defaulted<Payload> = Omit<Payload, 'sort' | 'limit'> & Partial<Payload>;

/** A query that `defineList` has declared. */
export type AnyList = QueryType<{ readonly sort: string; readonly limit: number }>;

/** A list's options, as names of fields. */
export interface ListOutline {
  readonly by: readonly string[];
  readonly filters: readonly string[];
  readonly sorts: readonly string[];
  readonly where: Readonly<Record<string, unknown>>;
  readonly shows: readonly string[];
}

const outlines = new WeakMap<AnyList, ListOutline>();

type Names<Row extends RowSchema> = keyof z.output<Row> & keyof z.input<Row> & string;

/** Declares a query for a filtered and sorted list of a projection's rows. Put it in that one's `lists`. */
export function defineList<
  Row extends RowSchema,
  const Sort extends Names<Row>,
  const By extends Names<Row> = never,
  const Filter extends Names<Row> = never,
  Result extends Partial<z.output<Row>> = z.output<Row>,
>(
  name: string,
  options: ListOptions<Row, By, Filter, Sort, Result>,
): QueryDefinition<
  ListPayload<z.output<Row>, By, Filter, Sort>,
  Result,
  Result,
  Defaulted<ListPayload<z.input<Row>, By, Filter, Sort>>
> {
  checkOptions(name, options, ['row', 'by', 'filters', 'sorts', 'where', 'result', 'description']);
  const { row, by = [], filters = [], where = {}, result = row, description } = options;
  const sorts = [...new Set(options.sorts.map((order) => order.replace(/^-/, '')))];
  const fields = fieldsOf(row);
  const schemaOf = (field: string) => comparable(name, field, fields).core;
  for (const field of [...sorts, ...Object.keys(where)]) schemaOf(field);
  const taken = [...by, ...filters].find((field) => /^(sort|limit|after)$/.test(field));
  if (taken) throw unfit(name, `cannot have a filter named ${taken}`);

  const orders = sorts.flatMap((field) => [field, `-${field}`]);
  const unknownOrder = ({ input }: { input: unknown }) =>
    `There is no order ${JSON.stringify(input).slice(0, 80)}. Use one of ${orders.join(', ')}`;
  const schema = z.object({
    ...Object.fromEntries(by.map((field) => [field, schemaOf(field)])),
    ...Object.fromEntries(filters.map((field) => [field, schemaOf(field).optional()])),
    sort: z
      .enum(orders, { error: unknownOrder })
      .default(options.sorts[0])
      .describe('The field to sort by, with `-` in front for descending.'),
    limit: paging.limit,
    after: z.string().optional().describe('The `next` of the page before.'),
  });
  const list = defineQuery(name, { schema, result: result as z.ZodType, description });
  outlines.set(list, { by, filters, sorts, where, shows: Object.keys(result.shape) });
  return list as never;
}

export function outlineOf(list: AnyList): ListOutline {
  const outline = outlines.get(list);
  if (outline) return outline;
  throw unfit(list.name, 'is not from defineList');
}

/** A field that a list can filter or sort by. */
export function comparable(list: string, name: string, fields: readonly Field[]): Field {
  const field = fields.find((one) => one.name === name);
  if (!field) throw unfit(list, `names the field ${name}, which the row does not have`);
  if (!field.isArray && field.kind !== 'json') return field;
  throw unfit(list, `cannot filter or sort by ${name}, which is not a single value of one type`);
}

export function unfit(list: string, fault: string): FrameworkError {
  return new FrameworkError('invalid-definition', `The list ${list} ${fault}.`);
}
