import { groupsIn, type Database } from '#database/internal';
import {
  claimMessages,
  timeUntilDue,
  type Claim,
  type Claimed,
  type Cursor,
  type ClaimRequest,
} from './claim.ts';
import { QUEUE } from './scheduled-message.ts';

/** After a rescan, the next waits this many times as long as that one took. */
const REST_PER_WORK = 9;
const LONGEST_REST_MS = 10_000;

const isCutShort = (cursors: Claim['cursors']) => cursors.some(({ cutShort }) => cutShort);

/** What one read of the queues has claimed, and how soon another could find more. */
export interface Reading {
  readonly messages: Claimed[];
  readonly againInMs: number;
  /** Nothing that is stored comes due for at least this long. */
  readonly quietMs: number;
}

/**
 * Keeps a node's place in each queue of scheduled messages.
 *
 * The start of a queue can be costly to read. Deadlines that wait their turn stay there, and so do
 * the index entries of all that has been delivered, for as long as any session holds an old snapshot.
 * So claims `resume` where the last one stopped. That misses a message which turns up behind the
 * cursor, as one of a long transaction does, and any queue that is new. A `rescan` from the start
 * finds those, and rescans get a tenth of the time. While they are cheap, that is every poll.
 */
export class QueueReader {
  readonly #pool: Database['pool'];
  readonly #cursors = new Map<string, Cursor>();
  /** Where the rescan goes on, in the queues whose start was too long for one claim. */
  readonly #rescanning = new Map<string, Cursor>();
  #rescanAt = 0;
  #lastRescanMs = 0;

  constructor({ pool }: Pick<Database, 'pool'>) {
    this.#pool = pool;
  }

  read(demand: ClaimRequest): Promise<Reading> {
    return performance.now() < this.#rescanAt ? this.resume(demand) : this.rescan(demand);
  }

  async resume(demand: ClaimRequest): Promise<Reading> {
    const { messages, cursors } = await this.#pool.transaction((execute) =>
      claimMessages(execute, demand, [...this.#cursors.values()]),
    );
    for (const cursor of cursors) this.#cursors.set(cursor.queue, cursor);
    const againInMs = isCutShort(cursors) ? 0 : this.#rescanAt - performance.now();
    return { messages, againInMs, quietMs: 0 };
  }

  async rescan(demand: ClaimRequest): Promise<Reading> {
    let began: number | undefined;
    let quietMs = 0;
    try {
      const { messages, cursors } = await this.#pool.transaction(async (execute) => {
        began = performance.now();
        quietMs = await timeUntilDue(execute);
        if (quietMs > 0) return { messages: [], cursors: [] };
        const index = { queue: QUEUE };
        const queues = await groupsIn<{ queue: string }>(execute, 'scheduled_messages', index);
        const from = queues.map(
          ({ queue }) => this.#rescanning.get(queue) ?? { queue, at: '-infinity', number: 0 },
        );
        return claimMessages(execute, demand, from);
      });
      for (const cursor of cursors) {
        const { queue, cutShort } = cursor;
        if (cutShort) this.#rescanning.set(queue, cursor);
        else this.#rescanning.delete(queue);
        if (!cutShort || !this.#cursors.has(queue)) this.#cursors.set(queue, cursor);
      }
      return { messages, againInMs: isCutShort(cursors) ? 0 : Infinity, quietMs };
    } finally {
      // After a failure too: a rescan that times out must leave time for the other claims.
      const now = performance.now();
      const ms = now - (began ?? now);
      // One slow rescan may be a pause of this process. Two in a row say that rescans are costly.
      const usualMs = Math.min(ms, this.#lastRescanMs);
      this.#lastRescanMs = ms;
      this.#rescanAt = now + Math.min(usualMs * REST_PER_WORK, LONGEST_REST_MS);
    }
  }
}
