import { isOutage, ShareUsedUp } from '#database/internal';
import { BatchTooLarge } from '#event-handlers/internal';
import {
  causeOf,
  backgroundMessage,
  hasCode,
  Loop,
  messageOf,
  unavailable,
  type UnitOfWork,
} from '#messaging/internal';
import { needsAnotherRelease } from '#releases/internal';
import { positionOf, replayOf, type Source, type Stretch, type Token } from '#sources/internal';
import type { Claim } from '../claims/token-store.ts';
import { NeedsIsolation } from '../failures.ts';
import { WAITS_FOR_RELEASE } from '../releases/succession.ts';
import { announce, announceIfLast, deliver, hasWork, type Planner } from './batch-run.ts';
import type { BatchParts, SharedBatches } from './shared-batches.ts';

/** After this many lost races in a row, a batch locks other writers out. */
const RACES_BEFORE_LOCKING = 3;
/** After a batch that was too large, each full one that commits lets the next be so much larger. */
const REGROWTH = 1.1;

/** A batch that a segment has committed, or has failed at. */
export interface BatchReport {
  readonly processor: string;
  readonly segment: number;
  /** How far the segment has come. */
  readonly position: number;
  readonly error?: unknown;
}

/** What the workers of one processor share. */
export interface WorkerParts extends BatchParts {
  /** The next records that this node may handle, if there are any. */
  readonly next: Source['next'];
  readonly batchSize: number;
  /** Absent unless the processor follows the log. */
  readonly shared: SharedBatches | undefined;
  /** How long a worker that has found nothing sleeps, unless it is woken. */
  idleMs(): number;
  report(batch: BatchReport): void;
  /** The worker has found its claim gone, and has stopped. */
  lost(): void;
}

/** Works through one claimed segment, batch by batch. */
export class SegmentWorker {
  claim: Claim;
  /** It has stopped by itself or been aborted: its claim is of no more use. */
  gone = false;
  readonly #parts: WorkerParts;
  readonly #loop: Loop;
  readonly #abort = new AbortController();
  /** Up to this position, batches have one event each, in a nested unit. */
  #singlyUntil = -1;
  /** Up to this position, each delivery has a nested unit. */
  #isolateUntil = -1;
  /** How many events a batch may have for its rows to fit in memory, going by the batches before. */
  #fitting = Infinity;
  #lastTaken = 0;
  #failed = false;
  #racesLost = 0;

  constructor(claim: Claim, parts: WorkerParts) {
    this.claim = claim;
    this.#parts = parts;
    this.#loop = new Loop({
      round: () => this.#round(),
      onError: (error) => this.#report(error),
      backoff: { firstMs: 100, maxMs: 5000 },
    }).start();
  }

  wake(): void {
    this.#loop.wake();
  }

  /** Resolves when the batch in progress has ended. */
  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /** Rolls the batch in progress back, so that its locks are free at once. */
  abort(): Promise<void> {
    this.gone = true;
    this.#abort.abort(unavailable('cancelled', 'The segment has been taken from this node.'));
    return this.stop();
  }

  async #round(): Promise<number> {
    const { batchSize, tokens } = this.#parts;
    const { token } = this.claim;
    let stretch: Stretch | undefined;
    try {
      // Handlers may call the outside world, so they run again only once the claim is confirmed.
      if (this.#failed) await tokens.extend(this.claim);
      const size = replayOf(token)?.batchSize ?? batchSize;
      const limit = positionOf(token) < this.#singlyUntil ? 1 : size === 'all' ? batchSize : size;
      stretch = await this.#next(token, limit);
      if (stretch) await this.#commit(stretch);
      if (stretch?.records.length === this.#fitting)
        this.#fitting = Math.ceil(this.#fitting * REGROWTH);
      if (this.#failed && !stretch) await tokens.report(this.claim, null);
      this.#failed = false;
      this.#racesLost = 0;
      return stretch ? 0 : this.#parts.idleMs();
    } catch (error) {
      await this.#recover(error, stretch);
      return 0;
    }
  }

  async #next(token: Token, limit: number, unit?: UnitOfWork): Promise<Stretch | undefined> {
    const stretch = await this.#parts.next(token, Math.min(limit, this.#fitting), unit);
    this.#lastTaken = stretch?.records.length ?? 0;
    return stretch;
  }

  async #commit(stretch: Stretch): Promise<void> {
    const { units, tokens, shared } = this.#parts;
    const { claim } = this;
    const planner = this.#parts.planner();
    let token = stretch.tokenAfter(stretch.records.length);
    const progress = { claim, token, era: stretch.era };
    if (!replayOf(claim.token) && !hasWork(planner, stretch, claim.token)) {
      await tokens.storeWithoutWrites(progress);
    } else if (this.#hasTrouble || !(await shared?.tryCommit(progress, stretch))) {
      const work = (unit: UnitOfWork) => this.#handle(unit, planner, stretch);
      // A batch holds events of many traces, so it belongs to none.
      token = await units.run(backgroundMessage(claim.processor), work, {
        signal: this.#abort.signal,
      });
    }
    this.claim = { ...claim, token };
    this.#report();
  }

  get #isIsolating(): boolean {
    return positionOf(this.claim.token) < Math.max(this.#isolateUntil, this.#singlyUntil);
  }

  get #hasTrouble(): boolean {
    return this.#isIsolating || this.#failed || this.#racesLost > 0;
  }

  async #handle(unit: UnitOfWork, planner: Planner, first: Stretch): Promise<Token> {
    const { database, units, tokens, invoker, batchSize } = this.#parts;
    const { claim } = this;
    const replay = replayOf(claim.token);
    const batch = invoker.batchIn(unit, [claim.segment], this.#isIsolating);
    if (this.#racesLost >= RACES_BEFORE_LOCKING) await units.excludeOthers(unit);
    if (replay && !replay.started) await announce(planner, 'started', batch);
    let { token } = claim;
    for (let stretch: Stretch | undefined = first; stretch;) {
      const timeBoxed = replay?.batchSize === undefined;
      token = stretch.tokenAfter(await deliver(planner, stretch, token, batch, timeBoxed));
      const goesOn = replay?.batchSize === 'all' && replayOf(token);
      stretch = goesOn ? await this.#next(token, batchSize, unit) : undefined;
    }
    const endsReplay = replay && !replayOf(token);
    if (endsReplay) await announce(planner, 'finished', batch);
    if (endsReplay) await announceIfLast(planner, batch);
    const progress = { claim, token, era: first.era };
    if (units.hasNothingToCommit(unit)) await tokens.storeWithoutWrites(progress);
    else await tokens.store(database.executeIn(unit), progress);
    return token;
  }

  /** Returns if the next round can start at once, and otherwise throws. */
  async #recover(error: unknown, stretch: Stretch | undefined): Promise<void> {
    if (hasCode(error, 'claim-lost') || hasCode(error, 'segment-changed')) return this.#giveUp();
    if (this.gone) return;
    if (error instanceof BatchTooLarge) {
      this.#fitting = Math.ceil((this.#lastTaken * error.fitting) / 2);
      return;
    }
    const { token } = this.claim;
    const end = stretch ? positionOf(stretch.tokenAfter(stretch.records.length)) : 0;
    const until = Math.max(end, positionOf(token) + 1);
    if (error instanceof NeedsIsolation) return void (this.#isolateUntil = until);
    // A segment that has waited in vain for its processor's share of the pool has no event to blame.
    const isStarved = error instanceof ShareUsedUp && error.holder === this.claim.processor;
    const isRemote = hasCode(error, 'unavailable') && error.details?.reason === 'remote';
    // One event at a time from here, so that those before the failing one are committed.
    if (!isOutage(error) && !isStarved && !isRemote)
      this.#singlyUntil = Math.max(this.#singlyUntil, until);
    // Any other failure resets the count of lost races. Otherwise a handler that always times out
    // under the append lock would take that lock again for ever.
    this.#racesLost = hasCode(error, 'concurrency-conflict') ? this.#racesLost + 1 : 0;
    if (this.#racesLost > 0 && this.#racesLost <= RACES_BEFORE_LOCKING) return;
    this.#failed = true;
    const cause = needsAnotherRelease(error)
      ? `${WAITS_FOR_RELEASE} ${messageOf(error)}`
      : causeOf(error);
    await this.#parts.tokens.report(this.claim, cause).catch(() => undefined);
    throw error;
  }

  #giveUp(): void {
    void this.abort();
    this.#parts.lost();
  }

  #report(error?: unknown): void {
    const { processor, segment, token } = this.claim;
    this.#parts.report({ processor, segment: segment.id, position: positionOf(token), error });
  }
}
