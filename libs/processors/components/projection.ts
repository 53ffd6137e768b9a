import type { StoredEvent } from '#event-store';
import { checkName, EventTable } from '#messaging/internal';
import type { EventSelector, PayloadOf, QueryType } from '#messaging';
import type { z } from 'zod';
import type { Component } from './component.ts';
import { foldComponent, type FoldOptions, type FoldRule } from './fold.ts';

/** What a fold-per-key projection is declared with. */
export interface ProjectionOptions<Row, Key extends string, Version extends string, Result> {
  /** Has a column for each field of the row, and `position bigint`. Its primary key is the key. */
  readonly table: string;
  readonly row: z.ZodType<Row> & { readonly shape: z.ZodRawShape };
  /** Each value of this tag has one row, folded from the events that carry it. */
  readonly tag: string;
  /** The field of the row that holds the tag's value. */
  readonly key: Key;
  /** A field in which to keep the entity's version: how many stored events carry the tag. */
  readonly version?: Version;
  /** A query, with the key in its payload, that the row answers and whose subscribers it updates. */
  readonly answers?: QueryType<Record<NoInfer<Key>, string>, Result, Result>;
  /** The answer that a row gives, if not itself. It may throw a refusal. */
  readonly present?: (row: NoInfer<Row>) => NoInfer<Result>;
}

/** A read model that is one row per key, folded in memory and written once per batch. */
export class Projection<Row, Given> {
  readonly name: string;
  readonly component: Component;
  readonly #options: FoldOptions;
  readonly #rules: EventTable<FoldRule>;

  constructor(name: string, options: FoldOptions, rules: EventTable<FoldRule>) {
    this.name = name;
    this.component = foldComponent(name, options, rules);
    this.#options = options;
    this.#rules = rules;
  }

  /** The event that makes a row. The key and the version are filled in. */
  createdBy<Selector extends EventSelector>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: StoredEvent) => Given,
  ): Projection<Row, Given> {
    const fold: FoldRule['fold'] = (_, payload, event) => create(payload, event) as object;
    return this.#with(selector, { creates: true, fold, source: create });
  }

  /** The row after an event, or after any of a list. Only the most specific fold runs. */
  on<Selector extends EventSelector>(
    selector: Selector,
    fold: (row: Row, payload: PayloadOf<Selector>, event: StoredEvent) => Row,
  ): Projection<Row, Given> {
    return this.#with(selector, { creates: false, fold: fold as FoldRule['fold'], source: fold });
  }

  /** The event that removes a row, and completes its subscriptions. */
  deletedBy(selector: EventSelector): Projection<Row, Given> {
    return this.#with(selector, { creates: false, fold: () => null });
  }

  #with(selector: EventSelector, rule: FoldRule): Projection<Row, Given> {
    const rules = this.#rules.with(selector, rule, (other) => other.creates === rule.creates);
    return new Projection(this.name, this.#options, rules);
  }
}

/** Declares a fold-per-key projection. Follow it with `createdBy` and `on`. */
export function defineProjection<
  Row extends object,
  const Key extends keyof Row & string,
  const Version extends keyof Row & string = never,
  Result = Row,
>(
  name: string,
  options: ProjectionOptions<Row, Key, Version, Result>,
): Projection<Row, Omit<Row, Key | NoInfer<Version>>> {
  return new Projection(checkName(name), options, new EventTable());
}
