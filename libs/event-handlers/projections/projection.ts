import type { StoredEvent } from '#event-store';
import { checkName, checkOptions, EventTable, FrameworkError } from '#messaging/internal';
import type { EventSelector, EventWithTag, PayloadOf, QueryType } from '#messaging/internal';
import { storageOf, type AnyList, type Storage, type StorageOptions } from '#read-models/internal';
import type { z } from 'zod';
import type { Component } from '../component.ts';
import { foldComponent, type FoldOptions } from './component.ts';
import { Folding, type FoldRule } from './folding.ts';

type FieldOf<Row> = (keyof NoInfer<Row> & string) | 'position';

/** What a fold-per-key projection is declared with. */
export interface ProjectionOptions<Row, Key extends string, Version extends string, Result> {
  /** A table that your migration makes, in place of a derived one. It is checked at start. */
  readonly table?: string;
  /** The table is derived from it, with a column for each field. */
  readonly row: z.ZodType<Row> & { readonly shape: z.ZodRawShape };
  /** Each value of this tag has one row, folded from the events that carry it. */
  readonly tag?: string;
  /** The field of the row that holds its key. */
  readonly key: Key;
  /** A field in which to keep the entity's version: how many stored events carry the tag. */
  readonly version?: Version;
  /** What a row is before its first event. With it, `on` also makes rows. */
  readonly initial?: Omit<NoInfer<Row>, NoInfer<Key | Version>>;
  /** A query, with the key in its payload, that the row answers and whose subscribers it updates. */
  readonly answers?: QueryType<Record<NoInfer<Key>, string>, Result, Result>;
  /** The answer that a row gives, if not itself. It may throw a refusal. */
  readonly present?: (row: NoInfer<Row>) => NoInfer<Result>;
  /** Queries from `defineList` that it answers. Each gets its indexes. */
  readonly lists?: readonly AnyList[];
  /** Further indexes, for your own SQL: each a field, or a list of fields. */
  readonly indexes?: readonly (FieldOf<Row> | readonly FieldOf<Row>[])[];
  /** Raise it to have the rows built anew after a change to the folds. 1, unless given. */
  readonly revision?: number;
}

/** Which rows a fold is for, if not those whose tag the event has. */
export interface FoldTarget<Payload> {
  /** The key of a row, several, or undefined for none. It must depend on the event alone. */
  readonly key: (payload: Payload, event: StoredEvent) => string | readonly string[] | undefined;
}

type Options = FoldOptions & StorageOptions;

/** A read model that is one row per key, folded in memory and written once per batch. */
export class Projection<Row, Given, Tag extends string = string> {
  readonly name: string;
  readonly component: Component;
  /** The table that this release's rows are in, for your own SQL. */
  readonly table: string;
  /** @internal */
  readonly folding: Folding;
  /** @internal */
  readonly options: Options;
  readonly #storage: Storage;

  /** @internal */
  constructor(name: string, options: Options, rules: EventTable<FoldRule>, storage: Storage) {
    this.name = name;
    this.table = storage.live.name;
    this.folding = new Folding(options, rules);
    this.component = foldComponent(name, options, this.folding, storage);
    this.options = options;
    this.#storage = storage;
  }

  /** The event that makes a row. The key and the version are filled in. */
  createdBy<Selector extends EventWithTag<Tag>>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: StoredEvent) => Given,
  ): Projection<Row, Given>;
  /** The event that makes the rows which `target` names. */
  createdBy<Selector extends EventSelector>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: StoredEvent) => Given,
    target: FoldTarget<PayloadOf<Selector>> | undefined,
  ): Projection<Row, Given>;
  createdBy<Selector extends EventSelector>(
    selector: Selector,
    create: (payload: PayloadOf<Selector>, event: StoredEvent) => Given,
    target?: FoldTarget<PayloadOf<Selector>>,
  ): Projection<Row, Given> {
    const fold: FoldRule['fold'] = (_, payload, event) => create(payload, event) as object;
    return this.#with(selector, { creates: true, fold, source: create }, target);
  }

  /**
   * The row after an event, or after any of a list. Null removes it. Of the folds that go by the tag,
   * only the most specific runs. Those with a `key` all run.
   */
  on<Selector extends EventSelector>(
    selector: Selector,
    fold: (row: Row, payload: PayloadOf<Selector>, event: StoredEvent) => Row | null,
    target?: FoldTarget<PayloadOf<Selector>>,
  ): Projection<Row, Given> {
    const rule = { creates: false, fold: fold as FoldRule['fold'], source: fold };
    return this.#with(selector, rule, target);
  }

  /** The event that removes a row, and completes its subscriptions. */
  deletedBy<Selector extends EventSelector>(
    selector: Selector,
    target?: FoldTarget<PayloadOf<Selector>>,
  ): Projection<Row, Given> {
    return this.#with(selector, { creates: false, fold: () => null }, target);
  }

  #with(
    selector: EventSelector,
    given: FoldRule,
    target?: FoldTarget<never>,
  ): Projection<Row, Given> {
    checkOptions(`A fold of ${this.name}`, target, ['key']);
    const rule = { ...given, key: target?.key };
    if (!rule.key && this.options.tag === undefined) {
      const message = `${this.name} has no tag, so each of its folds needs a key.`;
      throw new FrameworkError('invalid-definition', message);
    }
    if (rule.key && this.options.version !== undefined) {
      const message = `${this.name} has a version, which counts the events of a tag, so no fold can have a key.`;
      throw new FrameworkError('invalid-definition', message);
    }
    const isRival = (other: FoldRule) => !other.key && !rule.key && other.creates === rule.creates;
    const rules = this.folding.rules.with(selector, rule, isRival);
    return new Projection(this.name, this.options, rules, this.#storage);
  }
}

/** Declares a fold-per-key projection. Follow it with `createdBy` and `on`. */
export function defineProjection<
  Row extends object,
  const Key extends keyof Row & string,
  const Version extends keyof Row & string = never,
  Result = Row,
  const Tag extends string = string,
>(
  name: string,
  options: ProjectionOptions<Row, Key, Version, Result> & { readonly tag?: Tag },
): Projection<Row, Omit<Row, Key | NoInfer<Version>>, NoInfer<Tag>> {
  checkOptions(name, options, [
    'table',
    'row',
    'tag',
    'key',
    'version',
    'initial',
    'answers',
    'present',
    'lists',
    'indexes',
    'revision',
  ]);
  return new Projection(checkName(name), options, new EventTable(), storageOf(name, options));
}
