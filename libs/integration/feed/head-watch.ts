import { sqlStateOf } from '#database/internal';
import type { ConsistencyMarker, Criteria, EventStore, Page } from '#event-store';
import { hasCode, SharedPoll } from '#messaging/internal';

/** Each commit wakes the watch, so a stream of other events would otherwise keep it reading. */
const SPACING_MS = 5;

/** Lets requests wait for a matching event, without holding a connection. */
export class HeadWatch {
  readonly #poll: SharedPoll<Page>;

  constructor(store: EventStore, criteria: Criteria) {
    const latest = () => store.read({ criteria, backwards: true, limit: 1 });
    this.#poll = new SharedPoll(latest, { spacingMs: SPACING_MS });
    store.onNewEvents(() => this.#poll.wake());
  }

  /** Whether a match may have come after the marker before `waitMs` were up, or the wait was ended. */
  async waitPast(seen: ConsistencyMarker, waitMs: number, signal: AbortSignal): Promise<boolean> {
    if (waitMs <= 0) return false;
    const hasNews = ({ records, marker }: Page) =>
      (records[0]?.position ?? 0) > seen.position || marker.era !== seen.era;
    try {
      await this.#poll.until(hasNews, 'Waiting for an event', { timeoutMs: waitMs, signal });
      return true;
    } catch (error) {
      const reason = hasCode(error, 'unavailable') && error.details?.reason;
      // A statement that takes too long has the reason `timeout` too.
      const isTimeUp = reason === 'timeout' && sqlStateOf(error) === undefined;
      // After a failed read the request reads for itself, and answers with the failure if that lasts.
      return !signal.aborted && !isTimeUp && reason !== 'shutdown';
    }
  }

  /** Ends every wait. */
  stop(): Promise<void> {
    return this.#poll.stop();
  }
}
