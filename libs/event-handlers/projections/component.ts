import type { Db } from '#database';
import type { StoredEvent } from '#event-store';
import type { QueryType } from '#messaging';
import {
  checkTagOfEach,
  FrameworkError,
  isPlainText,
  isRefusal,
  SubjectErased,
} from '#messaging/internal';
import { answer, erased, type QueryHandler, type Reading, type Updates } from '#queries/internal';
import {
  answerList,
  type AnyList,
  type Positioned,
  type ProjectionTable,
  type Storage,
} from '#read-models/internal';
import { fingerprintOf, sourceOf } from '#releases/internal';
import { BatchTooLarge } from '../batch-too-large.ts';
import type { Batch, Component, Delivery, ResetContext } from '../component.ts';
import { pace } from '../pace.ts';
import { personalTypesOf } from '../personal-types.ts';
import type { Folding, FoldingOptions, Row } from './folding.ts';
import { refold } from './refold.ts';
import { verifyRows } from './verify.ts';

/** What of a projection's options its component needs, without their types. */
export interface FoldOptions extends FoldingOptions {
  readonly table?: string;
  readonly answers?: QueryType;
  readonly present?: (row: never) => unknown;
  readonly lists?: readonly AnyList[];
}

/** The component behind a projection. */
export function foldComponent(
  name: string,
  options: FoldOptions,
  folding: Folding,
  storage: Storage,
): Component {
  const { tag, key, version, initial, answers, lists = [], present = (row) => row } = options;
  const { rules, prefix } = folding;
  const isPersonal = personalTypesOf(rules).length > 0;
  const isErasure = ({ events }: Delivery) => isPersonal && events[0]?.name === SubjectErased.name;

  async function handle(deliveries: readonly Delivery[], batch: Batch): Promise<void> {
    const events = () => deliveries.flatMap((delivery) => delivery.events);
    await batch.traced(name, events, (db) => foldAll(deliveries, batch, db));
  }

  async function foldAll(deliveries: readonly Delivery[], batch: Batch, db: Db): Promise<void> {
    const table = batch.rebuilding ? storage.next : storage.live;
    const keys = [...new Set(deliveries.map(({ sequence }) => folding.keyOf(sequence)))];
    // One event cannot be split, however large its rows are.
    const isOneEvent = deliveries[0]?.record === deliveries.at(-1)?.record;
    const stored = await (isOneEvent ? table.read(db, keys) : readIfSmall(table, db, keys));
    const changed = new Map<string, Positioned | null>();
    let count = 0;
    let clean: { of: object; rows: Awaited<ReturnType<typeof refold>> } | undefined;
    for (const delivery of deliveries) {
      const turn = pace(batch, ++count);
      if (turn) await turn;
      const id = folding.keyOf(delivery.sequence);
      const { position } = delivery.record;
      const before = changed.has(id) ? changed.get(id) : stored.get(id);
      // A partial replay brings events that the row already holds.
      if (before && before.position >= position) continue;
      if (delivery.unreadable) throw delivery.unreadable;
      if (isErasure(delivery)) {
        const { record } = delivery;
        if (clean?.of !== record) {
          const sequences = deliveries.flatMap((one) =>
            one.record === record ? one.sequence : [],
          );
          clean = { of: record, rows: await refold(folding, sequences, position, batch) };
        }
        const now = clean.rows?.get(delivery.sequence);
        if (now !== undefined) {
          changed.set(id, now);
          if (answers && !batch.rebuilding)
            batch.updates.in(batch.unit, { position }).fail(answers, { [key]: id }, erased());
          continue;
        }
        // Its table has never had the erased data, so only a rule of its own is left to apply.
        if (
          !folding.route(record, delivery.events).some((one) => one.sequence === delivery.sequence)
        )
          continue;
      }
      let row = (before?.row ?? null) as Row | null;
      let cause: StoredEvent | undefined;
      for (const stored of delivery.events) {
        const running = batch.invoke(stored, delivery, (event) => {
          cause = event;
          row = folding.fold(row, id, event);
        });
        if (running) await running;
      }
      if (!row && !before) continue;
      row = folding.completed(row, id, before?.row as Row | undefined);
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

  function foldOf(event: string): string {
    const sources = rules
      .lookUp(event)
      .map(({ creates, source }) => [creates, source && sourceOf(source)]);
    return fingerprintOf(
      storage.adoptable.name,
      tag,
      key,
      version,
      initial,
      sources,
      sequencingOf(event),
    );
  }

  function sequencingOf(event: string): string {
    return fingerprintOf(
      prefix,
      rules.lookUp(event).flatMap((rule) => (rule.key ? sourceOf(rule.key) : [])),
    );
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
    if (initial && position > 0) {
      throw new Error(
        'It has `initial`, so a removed row would come back from half of its events. Rebuild it.',
      );
    }
    const whole = (position === 0 ? (criteria ?? []) : [])
      .filter(({ types, tags }) => types.length === 0 && tags.length === 1)
      .flatMap(({ tags }) => tags.filter((one) => one.startsWith(prefix)));
    await storage.live.delete(db, complete ? 'all' : whole.map((one) => folding.keyOf(one)));
  }

  function answering(query: QueryType): QueryHandler {
    return answer(
      query,
      async (payload, context) => {
        const { database, unit } = context as Reading;
        const id = (payload as Row)[key] as string;
        const row = isPlainText(id) ? await storage.live.find(database, unit, id) : undefined;
        if (!row) throw new FrameworkError('not-found', `There is no ${tag ?? key} ${id}.`);
        return present(row as never);
      },
      { reads: [{ name }] },
    );
  }

  const events = [...rules.types.keys()];
  const deletesRows =
    isPersonal || events.some((event) => rules.lookUp(event).some(({ source }) => !source));
  return {
    name,
    interest: isPersonal
      ? {
          types: new Map([...rules.types, [SubjectErased.name, SubjectErased]]),
          hasCatchAll: false,
        }
      : rules,
    replay: 'handle',
    // Some of a row's events, such as the one that makes it but not the one that removes it, would
    // fold to a row that never was.
    replaysWholeSequences: true,
    batched: true,
    isSqlOnly: () => true,
    // The larger the batch, the more often one write of a row serves several events.
    batchSize: 5000,
    seesAll: version !== undefined && tag !== undefined,
    needsLog: true,
    stopsAtUnreadable: folding.isKeyed,
    queries: [
      ...(answers ? [answering(answers)] : []),
      ...lists.map((list) => answerList(list, name, storage.live)),
    ],
    storage: { ...storage, deletesRows, answers },
    outline: { foldOf, sequencingOf },
    checkTags() {
      const byTag = [...rules.types.values()].filter((type) =>
        rules.lookUp(type.name).some((rule) => !rule.key),
      );
      if (tag !== undefined) checkTagOfEach(name, tag, byTag);
    },
    verify: (audit) =>
      verifyRows(
        { name, folding, table: audit.isUnadopted ? storage.adoptable : storage.live },
        audit,
      ),
    route: (record, all, unreadable) => folding.route(record, all, unreadable),
    handle,
    reset,
    describe: () => ({ name, kind: 'projection', table: storage.live.name, events }),
  };
}

async function readIfSmall(table: ProjectionTable, db: Db, keys: readonly string[]) {
  const { rows, found } = await table.readBatch(db, keys);
  if (rows.size < found) throw new BatchTooLarge(rows.size / found);
  return rows;
}
