import type { fetchV13, RecordsBatch } from '@platformatic/kafka';
import type { Received } from '../inbox/transport.ts';
import { readRecord } from './binding.ts';

/** What a fetch has brought of one partition. */
export type FetchedPartition = fetchV13.FetchResponsePartition;

const TRANSACTIONAL = 1 << 4;
const CONTROL = 1 << 5;

/** The committed records from `offset` on. A batch of records comes whole, so it may start before. */
export function receivedIn(fetched: FetchedPartition, offset: bigint): Received[] {
  const { partitionIndex: partition, records: batches = [] } = fetched;
  const isAborted = abortedIn(fetched);
  const received: Received[] = [];
  const before = (next: bigint) => ({ [partition]: String((offset = next)) });
  for (const batch of batches) {
    const isHidden = isAborted(batch) || (batch.attributes & CONTROL) !== 0;
    for (const record of isHidden ? [] : batch.records) {
      const at = batch.firstOffset + BigInt(record.offsetDelta);
      if (at < offset) continue;
      received.push({
        cursor: before(at + 1n),
        partition,
        offset: Number(at),
        ...readRecord(record),
      });
    }
    const end = batch.firstOffset + BigInt(batch.lastOffsetDelta + 1);
    if (end > offset) received.push({ cursor: before(end) });
  }
  return received;
}

/**
 * Tells, for each batch in order, whether it is of an aborted transaction. The broker lists where each
 * of those begins, and it lasts until its producer's next control batch.
 */
function abortedIn({ abortedTransactions }: FetchedPartition): (batch: RecordsBatch) => boolean {
  let upcoming = abortedTransactions;
  const aborting = new Set<bigint>();
  return ({ firstOffset, lastOffsetDelta, producerId, attributes }) => {
    const last = firstOffset + BigInt(lastOffsetDelta);
    for (const one of upcoming) if (one.firstOffset <= last) aborting.add(one.producerId);
    upcoming = upcoming.filter((one) => one.firstOffset > last);
    if (attributes & CONTROL) aborting.delete(producerId);
    return (attributes & TRANSACTIONAL) !== 0 && aborting.has(producerId);
  };
}
