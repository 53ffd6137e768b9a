import type { EventRecord, StoredEvent } from '#event-store';
import {
  FrameworkError,
  isPlainText,
  isRefusal,
  type EventTable,
  type QueryType,
} from '#messaging/internal';
import { answer, type QueryHandler, type Updates } from '#queries';
import { fingerprintOf, sourceOf } from '#releases/internal';
import type { z } from 'zod';
import type { Batch, Component, Delivery, ResetContext, Route } from './component.ts';
import { verifyRows } from './projection-check.ts';
import { ProjectionTable, type Positioned } from './projection-table.ts';

/** A projection's options, without their types. */
export interface FoldOptions {
  readonly table: string;
  readonly row: z.ZodType<object> & { readonly shape: z.ZodRawShape };
  readonly tag: string;
  readonly key: string;
  readonly version?: string;
  readonly answers?: QueryType;
  readonly present?: (row: never) => unknown;
}

/** What one event does to a row. Null removes it. */
export interface FoldRule {
  readonly creates: boolean;
  readonly fold: (row: never, payload: never, event: StoredEvent) => object | null;
  /** The user's function, if there is one. @internal */
  readonly source?: (...given: never[]) => unknown;
}

type Row = Readonly<Record<string, unknown>>;

/** The component behind a projection. Its key is its sequence, so one segment folds each row. */
export function foldComponent(
  name: string,
  options: FoldOptions,
  rules: EventTable<FoldRule>,
): Component {
  const { tag, key, version, answers, present = (row) => row } = options;
  const table = new ProjectionTable(options.table, key, options.row);
  const prefix = `${tag}:`;
  const keyOf = (sequence: string) => sequence.slice(prefix.length);

  function route(record: EventRecord, all: readonly StoredEvent[], unreadable?: Error): Route[] {
    const routes: Route[] = [];
    for (const sequence of record.tags) {
      if (!sequence.startsWith(prefix)) continue;
      const isAbout = ({ tags }: StoredEvent) => tags.includes(sequence);
      const events = all.every(isAbout) ? all : all.filter(isAbout);
      if (events.length > 0 || unreadable || version) routes.push({ sequence, events, unreadable });
    }
    return routes;
  }

  async function handle(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    const db = batch.database.dbIn(batch.unit);
    const keys = [...new Set(deliveries.map(({ sequence }) => keyOf(sequence)))];
    // One event cannot be split, however large its rows are.
    const isOneEvent = deliveries[0]?.record === deliveries.at(-1)?.record;
    const stored = await (isOneEvent ? table.read(db, keys) : table.readBatch(db, keys));
    const changed = new Map<string, Positioned<object> | null>();
    for (const delivery of deliveries) {
      const id = keyOf(delivery.sequence);
      const { position } = delivery.record;
      const before = changed.has(id) ? changed.get(id) : stored.get(id);
      // A partial replay brings events that the row already holds.
      if (before && before.position >= position) continue;
      if (delivery.unreadable) throw delivery.unreadable;
      let row = (before?.row ?? null) as Row | null;
      let cause: StoredEvent | undefined;
      for (const stored of delivery.events) {
        const running = batch.invoke(stored, delivery, (event) => {
          cause = event;
          row = foldOne(row, event);
        });
        if (running) await running;
      }
      if (!row && !before) continue;
      row = completed(row, id, before?.row as Row | undefined);
      changed.set(id, row && { row, position });
      if (answers && !delivery.replaying && !delivery.historic) {
        tell(batch.updates.in(batch.unit, cause ?? { position }), answers, id, row);
      }
    }
    const removed = [...changed].flatMap(([id, now]) => (now ? [] : id));
    await table.write(
      db,
      [...changed.values()].filter((now) => now !== null),
    );
    await table.delete(db, removed);
  }

  function foldOne(row: Row | null, event: StoredEvent): Row | null {
    const rule = rules.lookUp(event.name).find(({ creates }) => creates === (row === null));
    return rule ? (rule.fold(row as never, event.payload as never, event) as Row | null) : row;
  }

  // Fills in the key and the version, which the folds leave to the projection.
  function completed(row: Row | null, id: string, before: Row | null | undefined): Row | null {
    const count = version && { [version]: ((before?.[version] as number | undefined) ?? 0) + 1 };
    return row && { ...row, [key]: id, ...count };
  }

  function rowAfter(
    before: Row | null,
    id: string,
    record: EventRecord,
    all: readonly StoredEvent[],
  ) {
    const own = route(record, all).find(({ sequence }) => sequence === prefix + id);
    return own ? completed(own.events.reduce(foldOne, before), id, before) : before;
  }

  const deletes = (event: string) => rules.lookUp(event).some(({ source }) => !source);

  function foldOf(event: string): string {
    const sources = rules
      .lookUp(event)
      .map(({ creates, source }) => [creates, source && sourceOf(source)]);
    return fingerprintOf(options.table, tag, key, version, sources);
  }

  function tell(updates: Updates, query: QueryType, id: string, row: Row | null): void {
    const match = { [key]: id };
    try {
      if (row) updates.emit(query, match, present(row as never));
      else updates.complete(query, match);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      updates.fail(query, match, error);
    }
  }

  // A row is only removed if the replay will bring all of its events again.
  async function reset({ db, position, criteria, complete }: ResetContext): Promise<void> {
    const whole = (position === 0 ? (criteria ?? []) : [])
      .filter(({ types, tags }) => types.length === 0 && tags.length === 1)
      .flatMap(({ tags }) => tags.filter((one) => one.startsWith(prefix)));
    await table.delete(db, complete ? 'all' : whole.map(keyOf));
  }

  function answering(query: QueryType): QueryHandler {
    const reads = [{ name }];
    return answer(
      query,
      async (payload, { db }) => {
        const id = (payload as Row)[key] as string;
        const found = isPlainText(id) ? (await table.read(db, [id])).get(id) : undefined;
        if (!found) throw new FrameworkError('not-found', `There is no ${tag} ${id}.`);
        return present(found.row as never);
      },
      { reads },
    );
  }

  return {
    name,
    interest: rules,
    replay: 'handle',
    // Some of a row's events, such as the one that makes it but not the one that removes it, would
    // fold to a row that never was.
    replaysWholeSequences: true,
    batched: true,
    // The larger the batch, the more often one write of a row serves several events.
    batchSize: 5000,
    seesAll: version !== undefined,
    needsLog: true,
    queries: answers ? [answering(answers)] : [],
    table: { name: options.table, deletesRows: [...rules.types.keys()].some(deletes) },
    outline: { foldOf },
    verify: (audit) => verifyRows({ name, table, prefix, interest: rules, rowAfter }, audit),
    route,
    handle,
    reset,
    describe: () => ({
      name,
      kind: 'projection',
      table: options.table,
      events: [...rules.types.keys()],
    }),
  };
}
