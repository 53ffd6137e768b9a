import { allEvents, type EventStore } from '#event-store';
import { lineOf } from './line.ts';

/** The log as NDJSON, a page at a time, up to the event that was the last when it began. */
export async function* exportLog(
  store: EventStore,
  onProgress: (events: number) => void,
): AsyncGenerator<string, void> {
  let events = 0;
  // Personal data stays encrypted, so that an erasure reaches the file too.
  for await (const { records } of store.pages({ criteria: allEvents, staysSealed: true })) {
    yield records.map(lineOf).join('');
    onProgress((events += records.length));
  }
}
