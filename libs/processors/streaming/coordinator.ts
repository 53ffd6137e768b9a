import type { Database } from '#database';
import type { EventStore } from '#event-store';
import { Loop, pause } from '#messaging/internal';
import { ORPHAN_SETTLED, type LiveNode, type Releases } from '#releases/internal';
import type { Telemetry } from '#telemetry';
import {
  definitionsInCharge,
  isLastBeforeResequencing,
  peersOf,
  Succession,
} from '../releases/succession.ts';
import { hashOf } from '../tokens/segment.ts';
import type { TokenStore } from '../tokens/token-store.ts';
import { CLAIMS, HANDOVER_MS, type StreamingProcessor } from './streaming-processor.ts';

const LEVEL_CHECK_MS = 50;

/** What a coordinator works with. */
export interface CoordinatorParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly tokens: TokenStore;
  readonly releases: Releases;
  readonly telemetry: Telemetry;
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
    await this.#levelForSuccessors();
    this.#leaving = true;
    const stopAll = () => Promise.all(this.#processors.map((processor) => processor.stop()));
    await stopAll();
    await this.#loop.stop();
    // A last beat may have been claiming meanwhile.
    await stopAll();
    // If this fails, the heartbeat runs out.
    await releases.leave().catch(() => undefined);
    database.signals.send(CLAIMS);
  }

  // A release with other sequencing can take over only from level segments, and this may be the last
  // node that can level them. Once it has resigned, its heartbeats do that and then hand over.
  async #levelForSuccessors(): Promise<void> {
    const { releases, database } = this.#parts;
    const hasRival = ({ name }: StreamingProcessor) =>
      releases.deployment.live('processor', name).length > 1;
    if (!this.#processors.some(hasRival)) return;
    // First, so that of nodes which stop together at least one finds that it is the last.
    releases.resign();
    await releases
      .beat(database.control.write, this.#working)
      .then(() => releases.refresh(database.control.read))
      .catch(() => undefined);
    const mustLevel = ({ name, claims }: StreamingProcessor) =>
      claims.length > 0 && isLastBeforeResequencing(releases.deployment, name, releases.node);
    const deadline = performance.now() + HANDOVER_MS;
    while (this.#processors.some(mustLevel) && performance.now() < deadline) {
      this.#loop.wake();
      await pause(LEVEL_CHECK_MS);
    }
  }

  async #beat(): Promise<void> {
    const { database, store, tokens, releases } = this.#parts;
    const names = this.#processors.map(({ name }) => name);
    const claims = this.#processors.flatMap((processor) => processor.claims);
    const [, , all, inCharge, deployment] = await database.control.transaction((execute) =>
      Promise.all([
        releases.beat(execute, this.#working),
        tokens.extendAll(claims, execute),
        tokens.segments(names, execute),
        definitionsInCharge(execute),
        releases.refresh(execute),
      ]),
    );
    if (!releases.isRecorded) return releases.record((execute) => store.index.head(execute));
    const working: string[] = [];
    for (const processor of this.#processors) {
      const { name } = processor;
      const segments = all.filter((state) => state.processor === name);
      const situation = {
        processor: name,
        deployment,
        segments,
        inCharge: inCharge.get(name) ?? null,
      };
      const works = !this.#leaving && (await this.#succession.mayWork(situation));
      if (works) working.push(name);
      const quota = works
        ? quotaOf(tokens.node, peersOf(situation, tokens.node), name, segments.length)
        : 0;
      await processor.balance(segments, quota, claims);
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
