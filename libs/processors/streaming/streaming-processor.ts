import type { Database, Execute } from '#database/internal';
import type { EventStore, Units } from '#event-store';
import { bounded, hasCode, type UnitOfWork } from '#messaging/internal';
import type { Releases } from '#releases/internal';
import {
  cutAt,
  evenSegments,
  LogSource,
  positionOf,
  type Source,
  type Stretch,
  type Token,
  type WindowReader,
} from '#sources/internal';
import type { ProcessorFacts, Claim, SegmentState, TokenStore } from '../claims/token-store.ts';
import { beforeUnplaceable, limitForUnreadable } from '../dead-letters/unreadable.ts';
import type { ProcessorDefinition } from '../definition.ts';
import { noteEmptied } from '../erasures/progress.ts';
import type { InvokerParts } from '../invoker.ts';
import { sharedPlan } from '../plan.ts';
import { Processor } from '../processor.ts';
import { ForeignEvents } from '../releases/foreign-events.ts';
import { PROGRESS } from './progress.ts';
import { SharedBatches, type BatchParts } from './shared-batches.ts';
import { SegmentWorker, type BatchReport, type WorkerParts } from './worker.ts';

/** The signal that segments have changed hands, or should. */
export const CLAIMS = 'claims';

/** How long a batch may go on once its segment is to be handed over. */
export const HANDOVER_MS = 5000;

const POLL_MS = 250;
const IDLE_MS = 60_000;

/** What every streaming processor of a node works with. */
export interface StreamingParts extends InvokerParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly units: Units;
  readonly tokens: TokenStore;
  readonly releases: Releases;
  readonly windows: WindowReader;
  report(batch: BatchReport): void;
}

/** One node's part in a streaming processor: a source, and a worker for each segment that it holds. */
export class StreamingProcessor extends Processor {
  readonly source: Source;
  readonly #parts: StreamingParts;
  readonly #workerParts: WorkerParts;
  readonly #foreign: ForeignEvents;
  readonly #workers = new Set<SegmentWorker>();
  readonly #leaving = new Map<SegmentWorker, Promise<void>>();
  #facts: ProcessorFacts = { historyUntil: 0, awaited: [] };
  /** A segment waits for another to move on. */
  #isHeldUp = false;

  constructor(definition: ProcessorDefinition, parts: StreamingParts) {
    super(definition, parts);
    const { database, store, units, tokens } = parts;
    const preferred = this.components.map((component) => component.batchSize ?? 1000);
    const { batchSize = Math.min(...preferred, 5000) } = definition;
    this.source =
      definition.source?.open(database, this.name) ??
      new LogSource(store, () => this.components, batchSize, parts.windows);
    this.#foreign = new ForeignEvents(this, parts);
    this.source.onNews?.(() => this.#wake());
    database.signals.on(PROGRESS, () => this.#isHeldUp && this.#wake());
    this.onChange(() => this.source.forget?.());
    this.#parts = parts;
    const batchParts: BatchParts = {
      database,
      units,
      tokens,
      invoker: this.invoker,
      planner: () => ({
        components: this.components,
        historyUntil: this.#facts.historyUntil,
        planOf: (component, record) => sharedPlan(component, record, this.source.decode),
      }),
    };
    this.#workerParts = {
      ...batchParts,
      next: (token, limit, unit) => this.#next(token, limit, unit),
      batchSize,
      shared: definition.source ? undefined : new SharedBatches(batchParts),
      // New events come with a signal. If that is lost, the heartbeat finds them: see `wakeIfBehind`.
      idleMs: () =>
        !definition.source && !this.#isHeldUp && database.signals.isListening ? IDLE_MS : POLL_MS,
      report: (batch) => parts.report({ ...batch, processor: definition.name }),
      lost: () => database.signals.send(CLAIMS),
    };
  }

  /** The claims that this node holds. */
  get claims(): Claim[] {
    return [...this.#workers].filter(({ gone }) => !gone).map(({ claim }) => claim);
  }

  /** Makes its segments, if no node has yet. */
  async initialise(): Promise<void> {
    const { tokens, store, telemetry } = this.#parts;
    if ((await tokens.segments([this.name])).length > 0) return;
    const { source, segments = source ? 1 : 4, startAt } = this.definition;
    const token = await this.source.tokenAt(startAt ?? 'tail');
    const head = source ? 0 : await store.index.head();
    if (!(await tokens.initialise(this.name, evenSegments(segments), token, head))) return;
    await noteEmptied(this, head, this.#parts.database.pool.write);
    const liveOnly = this.components.find(
      (one) => one.replay === 'skip' || one.hasLiveOnlyHandlers,
    );
    if (!liveOnly || startAt || head === 0) return;
    telemetry.log.warn(
      { processor: this.name },
      `${liveOnly.name} skips replays, but is new and so gets all ${head} stored events. Give its processor a startAt to choose.`,
    );
  }

  /** Takes and gives up segments until this node has its quota. `before` predates `segments`. */
  async balance(
    segments: readonly SegmentState[],
    quota: number,
    before: readonly Claim[],
  ): Promise<void> {
    const kept: SegmentWorker[] = [];
    for (const worker of this.#workers) {
      const state = segments.find(({ epoch }) => epoch === worker.claim.epoch);
      if (!state || worker.gone || hasMovedBack(state, before))
        void worker.abort().then(() => this.#dismiss(worker));
      else if (state.withheld || kept.length >= quota) void this.#handOver(worker);
      else if (!this.#leaving.has(worker)) kept.push(worker);
    }
    const { node } = this.#parts.tokens;
    const held = new Set(this.claims.map(({ epoch }) => epoch));
    const free = segments.filter(
      ({ owner, epoch }) => (owner ?? node) === node && !held.has(epoch),
    );
    let wanted = quota - kept.length;
    for (const state of free) {
      if (wanted > 0 && !state.withheld) wanted -= Number(await this.#take(state));
      else if (state.owner === node) await this.#release(state);
    }
  }

  /** Wakes the workers if any is short of this head of the log. */
  wakeIfBehind(head: number): void {
    if (this.claims.some(({ token }) => positionOf(token) < head)) this.#wake();
  }

  /** Hands all of its segments over. */
  async stop(): Promise<void> {
    await Promise.all([...this.#workers].map((worker) => this.#handOver(worker)));
  }

  #wake(): void {
    this.#isHeldUp = false;
    this.#workers.forEach((worker) => worker.wake());
  }

  async #next(token: Token, limit: number, unit?: UnitOfWork): Promise<Stretch | undefined> {
    const stretch = await this.source.next(token, limit, unit);
    const isLog = !this.definition.source;
    const allowed = stretch && isLog ? await this.#allowedOf(stretch, token, unit) : stretch;
    return allowed && beforeUnplaceable(this.#workerParts.planner(), allowed, token, isLog);
  }

  async #allowedOf(
    stretch: Stretch,
    token: Token,
    unit?: UnitOfWork,
  ): Promise<Stretch | undefined> {
    const { database, tokens } = this.#parts;
    const execute = unit ? database.readIn(unit) : database.pool.readFor(this.name);
    const allTokens = async () =>
      (await tokens.segments([this.name], execute)).map((one) => one.token);
    const upTo = Math.min(
      await this.#limitOfRebuild(token, execute),
      await this.#foreign.limitOf(stretch, token, this.#facts.awaited, execute),
      await limitForUnreadable(this.#workerParts.planner(), stretch, token, allTokens),
    );
    const allowed = cutAt(stretch, token, upTo);
    this.#isHeldUp ||= !allowed;
    return allowed;
  }

  // A rebuild tells subscribers nothing, so it must not get ahead of the processor that does.
  async #limitOfRebuild({ shares: [share] }: Token, execute: Execute): Promise<number> {
    const { rebuilds } = this.definition;
    if (rebuilds === undefined) return Infinity;
    const { rows } = await execute<{ position: number }>(
      `select position from segments
       where processor = $1 and id = $2 and exists (select from processors where name = $3)`,
      [rebuilds, share?.id, this.name],
    );
    return rows[0]?.position ?? 0;
  }

  async #take({ segment }: SegmentState): Promise<boolean> {
    const { tokens, releases } = this.#parts;
    try {
      const definition = releases.deployment.own(
        'processor',
        this.definition.rebuilds ?? this.name,
      )?.fingerprint;
      const { claim, ...facts } = await tokens.claimAs(definition, this.name, segment);
      this.#facts = facts;
      // The claim before may have ended because the log moved back.
      this.source.forget?.();
      this.#workers.add(new SegmentWorker(claim, this.#workerParts));
      return true;
    } catch (error) {
      if (hasCode(error, 'claim-lost') || hasCode(error, 'segment-changed')) return false;
      throw error;
    }
  }

  #handOver(worker: SegmentWorker): Promise<void> {
    const leave = async () => {
      const finishing = bounded(() => worker.stop(), this.name, { timeoutMs: HANDOVER_MS });
      await finishing.catch(() => worker.abort());
      // If this fails, the claim lapses.
      await this.#release(worker.claim).catch(() => undefined);
      this.#dismiss(worker);
      this.#leaving.delete(worker);
    };
    const leaving = this.#leaving.get(worker) ?? leave();
    this.#leaving.set(worker, leaving);
    return leaving;
  }

  // The source would go on keeping what this segment had yet to read.
  #dismiss(worker: SegmentWorker): void {
    if (this.#workers.delete(worker)) this.source.forget?.();
  }

  async #release(claim: Claim): Promise<void> {
    await this.#parts.tokens.release(claim);
    this.#parts.database.signals.send(CLAIMS);
  }
}

// Within an epoch, only a restore or a failover moves a stored token back. A worker would not find
// out by itself, because it has nothing to store until the log has grown past its old position.
function hasMovedBack({ epoch, token }: SegmentState, before: readonly Claim[]): boolean {
  return before.some(
    (claim) => claim.epoch === epoch && positionOf(claim.token) > positionOf(token),
  );
}
