import { pagesAfter, type Database } from '#database/internal';
import { hasPersonalData, messageOf, personalFieldsOf, type EventType } from '#messaging/internal';
import { CHECK_PAGE, type Verifier } from '#releases/internal';
import { allEvents } from './criteria.ts';
import type { EventStore } from './event-store.ts';
import type { EventRecord } from './records.ts';
import { isSealed } from './vault.ts';

interface IndexEntry {
  readonly tag: string;
  readonly position: number;
  readonly isStray: boolean;
}

/** Checks that the log has no hole, and that this build can read each event and find it by its tags. */
export async function verifyEvents(
  database: Database,
  store: EventStore,
  known: readonly EventType[],
  verifier: Verifier,
): Promise<void> {
  const types = new Map(known.map((type) => [type.name, type]));
  const fault = (position: number, message: string) =>
    verifier.report({ level: 'fault', place: `position ${position}`, position, message });
  let last = 0;
  const plain: { count: number; first?: number } = { count: 0 };
  for await (const { records } of store.pages({ criteria: allEvents, limit: CHECK_PAGE })) {
    const unindexed = await unindexedTags(database, records);
    for (const record of records) {
      const { position } = record;
      if (position > last + 1) {
        const more = position > last + 2 ? `, as are those up to ${position - 1}` : '';
        await fault(last + 1, `The event is missing${more}.`);
      }
      last = position;
      const problem = problemWith(record, store, types);
      if (problem) await fault(position, problem);
      else if (hasPlainPersonalData(record, store, types) && ++plain.count === 1)
        plain.first = position;
      for (const { tag } of unindexed.filter((one) => one.position === position)) {
        await fault(
          position,
          `Its tag ${JSON.stringify(tag)} is missing from event_tags, so no decision finds it.`,
        );
      }
    }
    verifier.checked(records.length);
  }
  if (plain.count > 0) {
    const message = `${plain.count} events, of which this is the first, were stored before a field was marked as personal. They hold it in plain text, and no erasure reaches it.`;
    await verifier.report({
      level: 'note',
      place: `position ${plain.first}`,
      position: plain.first,
      message,
    });
  }
  for await (const page of pagesAfter<IndexEntry>((entry) => entriesAfter(database, entry))) {
    for (const { position, tag } of page.filter(({ isStray }) => isStray)) {
      await fault(
        position,
        `event_tags has the tag ${JSON.stringify(tag)} here, which no event does.`,
      );
    }
  }
}

/** Why this build could not read a record, or would not find it by its tags. */
export function problemWith(
  record: EventRecord,
  store: EventStore,
  types: ReadonlyMap<string, EventType>,
): string | undefined {
  const label = `${record.name} v${record.version}`;
  const isReplaced = store.upcasters.applies(record);
  const type = types.get(record.name);
  if (!type && !isReplaced) {
    return `${label} is not defined in this build. List it under a feature’s events, or add an upcaster from it.`;
  }
  try {
    const [event, ...more] = store.eventsIn(record);
    const isOne = event && more.length === 0 && !store.upcasters.branches(record);
    const tags = store.tagsAsStored(
      isOne ? (types.get(event.name)?.tagsOf(event.payload) ?? []) : [],
    );
    const lacking = tags.find((tag) => !record.tags.includes(tag));
    // A new version may add a tag for later events. One that replaces a tag hides the earlier ones.
    const isReplacing =
      !isReplaced || record.tags.some((tag) => !tags.includes(tag) && !tag.startsWith('myelin.'));
    if (!lacking || !isReplacing) return undefined;
    return `${label} was stored without the tag ${JSON.stringify(lacking)}, which this build gives it.`;
  } catch (error) {
    return messageOf(error);
  }
}

/** Whether a readable record has a value in a personal field, and yet nothing of it is encrypted. */
export function hasPlainPersonalData(
  record: EventRecord,
  store: EventStore,
  types: ReadonlyMap<string, EventType>,
): boolean {
  const type = types.get(record.name);
  const mayHave = store.upcasters.applies(record) || (type && hasPersonalData(type.schema));
  if (!mayHave || isSealed(record.content)) return false;
  return store.eventsIn(record).some(({ name, payload }) => {
    const schema = types.get(name)?.schema;
    return schema && personalFieldsOf(schema, payload).length > 0;
  });
}

async function unindexedTags({ pool }: Database, records: readonly EventRecord[]) {
  const pairs = records.flatMap(({ position, tags }) => tags.map((tag) => ({ position, tag })));
  const { rows } = await pool.read<{ position: number; tag: string }>(
    `select * from json_to_recordset($1) as given(position bigint, tag text)
     where (select true from event_tags t where t.tag = given.tag and t.position = given.position) is null`,
    [JSON.stringify(pairs)],
  );
  return rows;
}

async function entriesAfter({ pool }: Database, last: IndexEntry | undefined) {
  const { rows } = await pool.read<IndexEntry>(
    `select tag, position,
       (select tag = any (tags) from events where position = t.position) is not true as "isStray"
     from event_tags t where (tag, position) > ($1, $2) order by tag, position limit 5000`,
    [last?.tag ?? '', last?.position ?? 0],
  );
  return rows;
}
