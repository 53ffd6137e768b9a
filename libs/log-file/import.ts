import { openSession, type Database } from '#database/internal';
import {
  hasPlainPersonalData,
  problemWith,
  Staging,
  type EventRecord,
  type EventStore,
} from '#event-store/internal';
import { messageOf, type EventType } from '#messaging/internal';
import { copyInto, copyRowOf } from './copy.ts';
import { entryOf, type Entry } from './line.ts';
import { badLine, linesOf } from './text-lines.ts';

interface ReadLine {
  readonly text: string;
  readonly line: number;
  readonly entry: Entry;
  /** As it would be stored, for the checks. */
  readonly record: EventRecord;
}

/** A batch keeps other writers of events waiting, so it ends at any of these. */
const BATCH = { events: 5000, tags: 10_000, characters: 4 * 1024 * 1024 };

/** How a file is imported. */
export interface ImportOptions {
  /** The service's events. Each line must be one that it can read, unless `unchecked`. */
  readonly events: readonly EventType[];
  readonly unchecked: boolean;
  /** `total` is known once every line has been checked. Until then nothing is stored. */
  readonly onProgress: (done: number, total?: number) => void;
}

export interface ImportReport {
  readonly stored: number;
  /** Those that the log had already. */
  readonly skipped: number;
}

/**
 * Appends the events of an NDJSON file that the log does not have yet, in the file's order. Every
 * line is checked first, on its way into a temporary table, so that a pipe is read only once.
 */
export async function importLog(
  file: AsyncIterable<Uint8Array>,
  { database, store }: { database: Database; store: EventStore },
  { events, unchecked, onProgress }: ImportOptions,
): Promise<ImportReport> {
  const types = new Map(events.map((type) => [type.name, type]));
  /** The last line of each batch. */
  const ends: number[] = [];
  let total = 0;
  let batch = { events: 0, tags: 0, characters: 0 };

  function tagsOf(entry: Entry): readonly string[] {
    if (entry.tags) return entry.tags;
    const type = types.get(entry.name);
    if (type?.version !== entry.version) {
      throw new Error(
        `It has no tags, and this build has no ${entry.name} v${entry.version} to take them from.`,
      );
    }
    const payload = store.converter.convert(entry.content, entry.format, 'payload', type.schema);
    return store.tagsAsStored(type.tagsOf(payload));
  }

  // A fault is given and not thrown, since an earlier line may have one that shows only once it is decrypted.
  function read(text: string, line: number): ReadLine | Error {
    try {
      const entry = entryOf(text);
      return { text, line, entry, record: { ...entry, tags: tagsOf(entry), position: 0 } };
    } catch (error) {
      return badLine(line, messageOf(error));
    }
  }

  function problemIn(record: EventRecord): string | undefined {
    const problem = problemWith(record, store, types)?.replace(' at position 0', '');
    if (problem ?? !hasPlainPersonalData(record, store, types)) return problem;
    return 'It has personal data in plain text, which no erasure would reach. Send it as a command.';
  }

  async function* rows(): AsyncGenerator<string, void> {
    for await (const { first, texts } of linesOf(file)) {
      const lines = texts.flatMap((untrimmed, index) => {
        const text = untrimmed.trim();
        return text === '' ? [] : read(text, first + index);
      });
      if (!unchecked)
        await store.open(lines.flatMap((one) => (one instanceof Error ? [] : one.record)));
      let block = '';
      for (const one of lines) {
        if (one instanceof Error) throw one;
        const { text, line, entry, record } = one;
        const problem = !unchecked && problemIn(record);
        if (problem) throw badLine(line, `${problem} (--unchecked would store it as it is.)`);
        block += copyRowOf(line, entry, record.tags);
        batch.tags += record.tags.length;
        total++;
        batch.events++;
        batch.characters += text.length;
        if (
          batch.events < BATCH.events &&
          batch.tags < BATCH.tags &&
          batch.characters < BATCH.characters
        )
          continue;
        ends.push(line);
        batch = { events: 0, tags: 0, characters: 0 };
      }
      yield block;
      onProgress(total);
    }
    if (batch.events > 0) ends.push(Number.MAX_SAFE_INTEGER);
  }

  const session = await openSession(database.options);
  try {
    const staging = new Staging(session, badLine);
    await staging.fill((table) => copyInto(session, table, rows()));
    const skipped = await staging.removeStored();
    let stored = 0;
    onProgress(skipped, total);
    for (const [index, end] of ends.entries()) {
      stored += await staging.append(ends[index - 1] ?? 0, end);
      store.announce();
      onProgress(skipped + stored, total);
    }
    if (stored >= BATCH.events) await staging.analyzeLog();
    return { stored, skipped };
  } finally {
    await session.end();
  }
}
