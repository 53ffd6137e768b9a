import type { Database } from '#database';
import type { Units } from '#event-store';
import { backgroundMessage, Groups, type UnitOfWork } from '#messaging/internal';
import { positionOf, replayOf, type Stretch } from '#sources/internal';
import type { Claim, Progress, TokenStore } from '../claims/token-store.ts';
import type { Invoker } from '../invoker.ts';
import { deliver, type Planner } from './batch-run.ts';

/** A longer stretch is enough work for each segment, and they are faster side by side. */
const MOST_RECORDS = 500;
/** How long one segment can hold up the others that share its batch. */
const TIMEOUT_MS = 1000;
/** How long segments stay apart after a shared batch has failed. */
const APART_MS = 10_000;

/** What a processor's batches are run with. */
export interface BatchParts {
  readonly database: Database;
  readonly units: Units;
  readonly tokens: TokenStore;
  readonly invoker: Invoker;
  planner(): Planner;
}

/** A segment that is about to handle a stretch of the log, and how far that brings it. */
interface Member extends Progress {
  readonly stretch: Stretch;
}

/**
 * Lets the segments of a processor that stand at the same position handle a short stretch in one
 * transaction. Near the head of the log, a transaction costs more than the few events in it.
 *
 * This is only a first try, for components whose work can be rolled back without a trace. If it
 * fails or is slow, each segment runs its batch alone, and the one that is to blame fails again.
 */
export class SharedBatches {
  readonly #parts: BatchParts;
  readonly #groups = new Groups<Member, boolean>((members) => this.#commit(members));
  #apartUntil = 0;

  constructor(parts: BatchParts) {
    this.#parts = parts;
  }

  /** Whether the stretch has been handled for this segment, and its progress stored. */
  async tryCommit(progress: Progress, stretch: Stretch): Promise<boolean> {
    const { claim, token, era } = progress;
    if (!this.#mayShare(claim, stretch)) return false;
    const key = [era, positionOf(claim.token), positionOf(token)].join();
    return this.#groups.join(key, { ...progress, stretch });
  }

  #mayShare({ token }: Claim, { records }: Stretch): boolean {
    const { components } = this.#parts.planner();
    return (
      records.length <= MOST_RECORDS &&
      !replayOf(token) &&
      !this.#parts.invoker.hasInterceptors &&
      performance.now() >= this.#apartUntil &&
      components.every((one) => one.batched && records.every(({ name }) => one.isSqlOnly?.(name)))
    );
  }

  async #commit(members: readonly Member[]): Promise<boolean> {
    const [first, second] = members;
    if (!first || !second) return false;
    const message = backgroundMessage(first.claim.processor);
    const work = (unit: UnitOfWork) => this.#handle(unit, members, first.stretch);
    try {
      await this.#parts.units.run(message, work, { timeoutMs: TIMEOUT_MS });
      return true;
    } catch (err) {
      const { processor } = first.claim;
      this.#parts.database.log.info({ err, processor }, 'Segments go apart after a shared batch.');
      this.#apartUntil = performance.now() + APART_MS;
      return false;
    }
  }

  async #handle(unit: UnitOfWork, members: readonly Progress[], stretch: Stretch): Promise<void> {
    const { database, tokens, invoker } = this.#parts;
    const execute = database.executeIn(unit);
    const segments = members.map(({ claim }) => claim.segment);
    const ofAll = { shares: members.flatMap(({ claim }) => claim.token.shares) };
    await Promise.all([
      // The unit's own timeout ends neither a statement nor a commit that waits for a constraint.
      execute(
        `set local statement_timeout = ${TIMEOUT_MS}; set local lock_timeout = ${TIMEOUT_MS}`,
      ),
      deliver(this.#parts.planner(), stretch, ofAll, invoker.batchIn(unit, segments), false),
    ]);
    const stored = await tokens.storeAll(execute, members);
    if (stored.includes(false)) throw new Error('A claim is gone.');
  }
}
