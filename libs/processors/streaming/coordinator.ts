import type { Database } from '#database';
import { Loop } from '#messaging/internal';
import type { Logger } from '#telemetry';
import { hashOf } from '../tokens/segment.ts';
import type { TokenStore } from '../tokens/token-store.ts';
import { CLAIMS, type StreamingProcessor } from './streaming-processor.ts';

interface LiveNode {
  readonly id: string;
  readonly processors: readonly string[];
}

/**
 * Keeps this node's claims alive, and spreads segments over the live nodes. There is no leader:
 * each node works out its own quota from the same list, and moves towards it.
 */
export class Coordinator {
  readonly #database: Database;
  readonly #tokens: TokenStore;
  readonly #processors: readonly StreamingProcessor[];
  readonly #loop: Loop;
  #joined = false;
  #leaving = false;

  constructor(
    database: Database,
    tokens: TokenStore,
    processors: readonly StreamingProcessor[],
    log: Logger,
  ) {
    this.#database = database;
    this.#tokens = tokens;
    this.#processors = processors;
    const beatMs = Math.min(1000, tokens.claimTimeoutMs / 4);
    this.#loop = new Loop({
      round: () => this.#beat().then(() => beatMs),
      onError: (err, failures) => {
        if (failures === 1) log.warn({ err }, 'Claims cannot be renewed.');
      },
      backoff: { firstMs: Math.min(100, beatMs), maxMs: beatMs },
    });
    database.signals.on(CLAIMS, () => this.#loop.wake());
  }

  start(): void {
    if (this.#processors.length > 0) this.#loop.start();
  }

  /** Lets batches finish, and hands every segment over. */
  async stop(): Promise<void> {
    this.#leaving = true;
    const stopAll = () => Promise.all(this.#processors.map((processor) => processor.stop()));
    await stopAll();
    await this.#loop.stop();
    // A last beat may have been claiming meanwhile.
    await stopAll();
    if (!this.#joined) return;
    await this.#database.control
      .write('delete from nodes where id = $1', [this.#tokens.node])
      .catch(() => undefined);
    this.#database.signals.send(CLAIMS);
  }

  async sweep(): Promise<void> {
    await this.#database.pool.write('delete from nodes where expires_at < now()');
  }

  async #beat(): Promise<void> {
    const { node, claimTimeoutMs } = this.#tokens;
    const names = this.#processors.map(({ name }) => name);
    const claims = this.#processors.flatMap((processor) => processor.claims);
    const [{ rows: others }, , segments] = await this.#database.control.transaction((execute) =>
      Promise.all([
        execute<LiveNode>(
          `with beat as (
             insert into nodes values ($1, $2, now() + $3 * interval '1 millisecond')
             on conflict (id) do update set expires_at = excluded.expires_at)
           select id, processors from nodes where id <> $1 and expires_at > now()`,
          [node, names, claimTimeoutMs],
        ),
        this.#tokens.extendAll(claims, execute),
        this.#tokens.segments(names, execute),
      ]),
    );
    if (!this.#joined) this.#database.signals.send(CLAIMS);
    this.#joined = true;
    for (const processor of this.#processors) {
      const own = segments.filter((state) => state.processor === processor.name);
      const rivals = others.filter(({ processors }) => processors.includes(processor.name));
      const quota = this.#leaving ? 0 : quotaOf(node, rivals, processor.name, own.length);
      await processor.balance(own, quota, claims);
    }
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
