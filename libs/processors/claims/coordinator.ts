import type { Database } from '#database/internal';
import type { EventStore } from '#event-store';
import { Loop } from '#messaging/internal';
import { ORPHAN_SETTLED, type LiveNode, type Releases } from '#releases/internal';
import { hashOf } from '#sources/internal';
import type { Telemetry } from '#telemetry';
import { levelForSuccessors } from '../releases/levelling.ts';
import {
  definitionsInCharge,
  peersOf,
  Succession,
  type ProcessorView,
} from '../releases/succession.ts';
import { CLAIMS, type StreamingProcessor } from '../streaming/streaming-processor.ts';
import type { TokenStore } from './token-store.ts';

/** The part of a processor that rebuilds its projections. */
export interface Rebuilder {
  readonly next: StreamingProcessor;
  /** Hears that a rebuild is under way, and that this node works on the live processor. */
  wake(): void;
}

/** What a coordinator works with. */
export interface CoordinatorParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly tokens: TokenStore;
  readonly releases: Releases;
  readonly telemetry: Telemetry;
  /** By the stored name of their processor. */
  readonly rebuilds: ReadonlyMap<string, Rebuilder>;
}

/**
 * Keeps this node and its claims alive, and spreads segments over the live nodes. There is no leader:
 * each node works out its own quota from the same list, and moves towards it.
 */
export class Coordinator {
  readonly #parts: CoordinatorParts;
  readonly #processors: readonly StreamingProcessor[];
  readonly #succession: Succession;
  readonly #loop: Loop;
  /** The processors that this node takes a share of. It leaves the others to another release. */
  #working: readonly string[];
  /** What the last heartbeat found, by processor. */
  readonly #views = new Map<string, ProcessorView>();
  #joined = false;
  #leaving = false;

  constructor(parts: CoordinatorParts, processors: readonly StreamingProcessor[]) {
    const { database, tokens, telemetry } = (this.#parts = parts);
    this.#processors = processors;
    this.#working = processors.map(({ name }) => name);
    this.#succession = new Succession(database, tokens);
    const beatMs = Math.min(1000, tokens.claimTimeoutMs / 4);
    this.#loop = new Loop({
      round: () => this.#beat().then(() => beatMs),
      onError: (err, failures) => {
        if (failures === 1) telemetry.log.warn({ err }, 'Claims cannot be renewed.');
      },
      backoff: { firstMs: Math.min(100, beatMs), maxMs: beatMs },
    });
    for (const topic of [CLAIMS, ORPHAN_SETTLED])
      database.signals.on(topic, () => this.#loop.wake());
  }

  start(): void {
    this.#loop.start();
  }

  /** Lets batches finish, and hands every segment over. */
  async stop(): Promise<void> {
    const { releases, database } = this.#parts;
    await levelForSuccessors(this.#parts, this.#processors, {
      working: () => this.#working,
      views: this.#views,
      beatNow: () => this.#loop.wake(),
    });
    this.#leaving = true;
    const stopAll = () => Promise.all(this.#withRebuilders().map((processor) => processor.stop()));
    await stopAll();
    await this.#loop.stop();
    // A last beat may have been claiming meanwhile.
    await stopAll();
    // If this fails, the heartbeat runs out.
    await releases.leave().catch(() => undefined);
    database.signals.send(CLAIMS);
  }

  #withRebuilders(): StreamingProcessor[] {
    return this.#processors
      .flatMap((one) => [one, this.#parts.rebuilds.get(one.name)?.next ?? []])
      .flat();
  }

  async #beat(): Promise<void> {
    const { database, store, tokens, releases } = this.#parts;
    const names = this.#withRebuilders().map(({ name }) => name);
    const claims = this.#withRebuilders().flatMap((processor) => processor.claims);
    const [[, , all, inCharge, deployment], head] = await database.control.transaction(
      async (execute) =>
        [
          await Promise.all([
            releases.beat(execute, this.#working),
            tokens.extendAll(claims, execute),
            tokens.segments(names, execute),
            definitionsInCharge(execute),
            releases.refresh(execute),
          ]),
          // A heartbeat that waited for a lock on the log would let claims lapse.
          await store.index.headUnlessLocked(execute),
        ] as const,
    );
    for (const processor of this.#withRebuilders()) processor.wakeIfBehind(head);
    if (!releases.isRecorded) return releases.record((execute) => store.index.head(execute));
    const working: string[] = [];
    for (const processor of this.#processors) {
      const { name } = processor;
      const segments = all.filter((state) => state.processor === name);
      const view = {
        processor: name,
        deployment,
        segments,
        inCharge: inCharge.get(name) ?? null,
      };
      this.#views.set(name, view);
      const works = !this.#leaving && (await this.#succession.mayWork(view));
      if (works) working.push(name);
      const quota = works
        ? quotaOf(tokens.node, peersOf(view, tokens.node), name, segments.length)
        : 0;
      await processor.balance(segments, quota, claims);
      // A rebuild has the same segments, so the same nodes share it in the same way.
      const rebuild = this.#parts.rebuilds.get(name);
      const rebuilt = all.filter((state) => state.processor === rebuild?.next.name);
      await rebuild?.next.balance(rebuilt, quota, claims);
      if (works && rebuilt.length > 0) rebuild?.wake();
    }
    const isNews = !this.#joined || working.join() !== this.#working.join();
    this.#working = working;
    this.#joined = true;
    if (isNews) database.signals.send(CLAIMS);
  }
}

// The remainder goes to other nodes for each processor, so that it evens out.
function quotaOf(
  node: string,
  rivals: readonly LiveNode[],
  name: string,
  segments: number,
): number {
  const ids = [node, ...rivals.map(({ id }) => id)].sort();
  const rank = (ids.indexOf(node) + hashOf(name)) % ids.length;
  return Math.floor(segments / ids.length) + Number(rank < segments % ids.length);
}
