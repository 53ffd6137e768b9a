import type { Execute } from '#database/internal';
import { FrameworkError, refused, type Bounds } from '#messaging/internal';
import {
  FINEST_MASK,
  halvesOf,
  join,
  narrow,
  parentOf,
  positionOf,
  replayOf,
  rewind,
} from '#sources/internal';
import { withSegmentsHeld, type Change, type Hold } from '../claims/holding.ts';
import { putSegment } from '../claims/segment-row.ts';
import type { SegmentState, TokenStore } from '../claims/token-store.ts';
import { DeadLetters, type DeadLetterParts } from '../dead-letters/dead-letters.ts';
import { refuseSkipping } from '../erasures/guards.ts';
import { noteEmptied } from '../erasures/progress.ts';
import { discardRebuild, type Rebuild } from '../rebuilds/rebuild.ts';
import { isRebuilding } from '../rebuilds/stored-processor.ts';
import type { ProgressWatch } from '../streaming/progress.ts';
import { CLAIMS, HANDOVER_MS, type StreamingProcessor } from '../streaming/streaming-processor.ts';
import { announceReplay, prepareReplay, type Reset } from './reset.ts';
import { statusOf, type ProcessorStatus } from './status.ts';

const RESET_GRACE_MS = 1000;

/** What operations are carried out with. */
export interface ControlParts extends DeadLetterParts {
  readonly tokens: TokenStore;
  readonly progress: ProgressWatch;
  /** By the stored name of their processor. */
  readonly rebuilds: ReadonlyMap<string, Rebuild>;
}

/** Operates one streaming processor across the cluster. Each call resolves once it has taken effect. */
export class ProcessorControl {
  readonly name: string;
  readonly deadLetters: DeadLetters;
  readonly #processor: StreamingProcessor;
  readonly #parts: ControlParts;

  constructor(processor: StreamingProcessor, parts: ControlParts) {
    this.name = processor.definition.name;
    this.deadLetters = new DeadLetters(processor, parts);
    this.#processor = processor;
    this.#parts = parts;
  }

  status(): Promise<ProcessorStatus> {
    return statusOf(this.#processor, this.#parts.database, this.#parts.tokens);
  }

  /** Stops it on every node until `resume`, through restarts too. Another shape of a derived table goes on. */
  pause(): Promise<void> {
    return this.#hold('all', HANDOVER_MS, (_, execute) => this.#setPaused(execute, true));
  }

  async resume(): Promise<void> {
    const { pool, signals } = this.#parts.database;
    await this.#setPaused(pool.write, false);
    signals.send(CLAIMS);
  }

  /** Moves every segment back, runs the reset handlers, and lets the replay begin. */
  async reset(reset: Reset = {}): Promise<void> {
    const { to = 'tail', batchSize } = reset;
    const { name, components, source } = this.#processor;
    const refuser = components.find(({ replay }) => replay === 'refuse');
    if (refuser) throw refused(`${refuser.name} refuses resets.`);
    await this.#checkSource('reset', source.rewind !== undefined);
    if (source.rewind && (reset.criteria ?? (typeof to === 'object' && 'time' in to))) {
      throw refused(
        `${this.name} does not follow the log, so it is reset with no time and no criteria.`,
      );
    }
    if (typeof batchSize === 'number' && !(Number.isSafeInteger(batchSize) && batchSize >= 1)) {
      throw new FrameworkError('invalid-request', 'A batch size is a whole number, 1 or more.');
    }
    // Criteria that match everything are no criteria, and the reset is complete.
    const narrows = reset.criteria?.every(({ types, tags }) => types.length + tags.length > 0);
    let criteria = narrows ? this.#parts.store.asStored(reset.criteria ?? []) : undefined;
    // An empty list matches no event.
    if (components.some((one) => one.wantsReplay?.(reset.context) === false)) criteria = [];
    let start = await source.tokenAt(to);
    // Handlers that skip replays usually call the outside, which an abandoned batch would repeat.
    const callsOut = components.some((one) => one.replay === 'skip' || one.hasLiveOnlyHandlers);
    await this.#reshape('all', callsOut ? RESET_GRACE_MS : 0, async (segments, execute) => {
      // The segments may have passed the head that was read before they were stopped.
      if (to === 'head') start = await source.tokenAt(to);
      const position = positionOf(start);
      const after = Math.min(...segments.map(({ token }) => positionOf(token)));
      await refuseSkipping(this.#processor, { after, upTo: position }, execute);
      await prepareReplay(this.#processor, position, { ...reset, criteria }, execute);
      await noteEmptied(this.#processor, await this.#parts.store.index.head(execute), execute);
      let replays = false;
      for (const { segment, token } of segments) {
        const rewound =
          source.rewind?.(token, start, batchSize) ??
          rewind(token, position, { criteria, batchSize });
        await putSegment(execute, name, segment, rewound);
        replays ||= replayOf(rewound) !== undefined;
      }
      if (replays !== segments.some(({ token }) => replayOf(token))) {
        await announceReplay(this.#processor, replays ? 'started' : 'finished', execute);
      }
    });
  }

  /** Starts to build its projections anew beside their live tables. `status` shows how that goes. */
  async rebuild(): Promise<void> {
    const rebuild = this.#parts.rebuilds.get(this.#processor.name);
    if (!rebuild) throw refused(`${this.name} has no projection. Reset it instead.`);
    await rebuild.begin();
  }

  /** Ends what `rebuild` has started, and leaves the live tables as they are. */
  async cancelRebuild(): Promise<void> {
    const { name } = this.#processor;
    if (!(await isRebuilding(this.#parts.database.pool.read, name))) {
      throw refused(
        `${this.name} has no rebuild to cancel. To end that of a new shape, roll the deploy back.`,
      );
    }
    await discardRebuild(this.#parts, name);
  }

  /** Resolves when no segment is replaying. */
  replayed(bounds?: Bounds): Promise<void> {
    return this.#parts.progress.waitForReplay(this.#processor.name, bounds);
  }

  /** Makes two segments of one. */
  async split(id: number): Promise<void> {
    await this.#checkSource('split', this.#processor.definition.source?.hasMarks === true);
    const splittable = (segments: readonly SegmentState[]) => {
      const whole = this.#find(segments, id);
      if (whole.segment.mask < FINEST_MASK) return whole;
      throw refused(`Segment ${id} is as small as a segment can be.`);
    };
    splittable(await this.#segments());
    await this.#reshape([id], HANDOVER_MS, async (segments, execute) => {
      const { segment, token } = splittable(segments);
      for (const half of halvesOf(segment)) {
        await putSegment(execute, this.#processor.name, half, narrow(token, half));
      }
    });
  }

  /** Makes one segment of this and its other half. Each half goes on from where it is. */
  async merge(id: number): Promise<void> {
    const ids = this.#halves(await this.#segments(), id).map(({ segment }) => segment.id);
    await this.#reshape(ids, HANDOVER_MS, async (segments, execute) => {
      const [lower, upper] = this.#halves(segments, id);
      if (!ids.includes(lower.segment.id) || !ids.includes(upper.segment.id)) {
        throw refused(`Segment ${id} was split or merged meanwhile.`);
      }
      const gone = [this.#processor.name, upper.segment.id];
      await execute('delete from segments where processor = $1 and id = $2', gone);
      await putSegment(
        execute,
        this.#processor.name,
        parentOf(lower.segment),
        join(lower.token, upper.token),
      );
    });
  }

  /** Takes a segment from its owner. It goes to a node that is below its quota. */
  async release(id: number): Promise<void> {
    this.#find(await this.#segments(), id);
    await this.#hold([id], HANDOVER_MS, () => Promise.resolve());
  }

  #halves(segments: readonly SegmentState[], id: number): [SegmentState, SegmentState] {
    const { segment } = this.#find(segments, id);
    if (segment.mask === 0) throw refused(`Segment ${id} is the only one.`);
    const [lower, upper] = halvesOf(parentOf(segment)).map((half) =>
      segments.find(({ segment: { id, mask } }) => id === half.id && mask === half.mask),
    );
    if (lower && upper) return [lower, upper];
    throw refused(`The other half of segment ${id} is itself split. Merge its halves first.`);
  }

  #find(segments: readonly SegmentState[], id: number): SegmentState {
    const found = segments.find(({ segment }) => segment.id === id);
    if (found) return found;
    throw new FrameworkError('not-found', `${this.name} has no segment ${id}.`);
  }

  async #checkSource(operation: string, sourceAllows: boolean): Promise<void> {
    if (!this.#processor.definition.source) return;
    if (!sourceAllows)
      throw refused(`${this.name} has a source of its own, so it cannot be ${operation}.`);
    await this.#parts.releases.checkAllRecord(`${this.name} cannot be ${operation}`);
  }

  #segments(): Promise<SegmentState[]> {
    return this.#parts.tokens.segments([this.#processor.name], this.#parts.database.control.read);
  }

  #hold(ids: Hold['ids'], graceMs: number, change: Change): Promise<void> {
    const { database, tokens } = this.#parts;
    return withSegmentsHeld(
      database,
      tokens,
      { processor: this.#processor.name, ids, graceMs },
      change,
    );
  }

  // A rebuild follows the live segments one for one, so these must stay as they are meanwhile.
  #reshape(ids: Hold['ids'], graceMs: number, change: Change): Promise<void> {
    return this.#hold(ids, graceMs, async (segments, execute) => {
      if (await isRebuilding(execute, this.#processor.name)) {
        throw refused(`${this.name} is being rebuilt. Wait for that, or cancel it.`);
      }
      await change(segments, execute);
    });
  }

  async #setPaused(execute: Execute, paused: boolean): Promise<void> {
    await execute('update processors set paused = $2 where name = $1', [
      this.#processor.name,
      paused,
    ]);
  }
}
