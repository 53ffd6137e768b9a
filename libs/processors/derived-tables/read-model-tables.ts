import type { Execute } from '#database/internal';
import { FrameworkError, Loop, type UnitOfWork } from '#messaging/internal';
import type { ReadModels } from '#queries/internal';
import { quoted } from '#read-models/internal';
import { derivedOf } from '../definition.ts';
import type { ProgressWatch } from '../streaming/progress.ts';
import type { StreamingParts, StreamingProcessor } from '../streaming/streaming-processor.ts';
import { ServingTable } from './serving-table.ts';

const CHECK_MS = 100;
/** A rival is learnt of by the heartbeat, which comes no more often. */
const SETTLED_MS = 1000;
const IDLE_MS = 60_000;

/** A node's read models, as queries and probes need to know them. */
export class ReadModelTables implements ReadModels {
  readonly #processors: readonly StreamingProcessor[];
  readonly #progress: ProgressWatch;
  readonly #derived: readonly ServingTable[];
  readonly #scopes = new Map<string, string>();
  readonly #loop: Loop;

  constructor(
    processors: readonly StreamingProcessor[],
    progress: ProgressWatch,
    parts: StreamingParts,
  ) {
    this.#processors = processors;
    this.#progress = progress;
    this.#derived = processors.flatMap(({ name, definition }) => {
      const derived = derivedOf(definition);
      const answers = definition.components[0]?.storage?.answers;
      if (answers && name !== definition.name) this.#scopes.set(answers.name, name);
      return derived ? new ServingTable(derived, name, parts) : [];
    });
    this.#loop = new Loop({
      round: () => this.#check(),
      onError: (err, failures) => {
        if (failures === 1)
          parts.telemetry.log.warn({ err }, 'A derived table could not be checked.');
      },
    });
  }

  async start(): Promise<void> {
    // The loop reports a failure, and until then reads wait.
    await this.#check().catch(() => undefined);
    this.#loop.start();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async sweep(): Promise<void> {
    for (const table of this.#derived) await table.sweep();
  }

  /** Throws while a table has yet to catch up with one that another release serves from. */
  checkReady(): void {
    const awaited = this.#derived.find(({ isAwaited }) => isAwaited)?.derived;
    if (!awaited) return;
    const message = `This release’s table of ${awaited.projection} is behind. The status of ${awaited.processor} says how far it is.`;
    throw new FrameworkError('read-model-behind', message);
  }

  waitFor(names: readonly string[], position: number, signal?: AbortSignal): Promise<number> {
    return this.#progress.waitFor(names, position, signal);
  }

  isReplaying(names: readonly string[], unit: UnitOfWork): Promise<boolean> {
    return this.#progress.isReplaying(names, unit);
  }

  whenCurrent(
    names: readonly string[],
    signal?: AbortSignal,
    unit?: UnitOfWork,
  ): Promise<unknown> | undefined {
    const waits = this.#derived
      .filter(
        ({ derived }) => names.includes(derived.projection) || names.includes(derived.processor),
      )
      .flatMap((table) => table.whenCurrent(signal, unit) ?? []);
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  async keepTables(names: readonly string[], execute: Execute): Promise<void> {
    const tables = this.#processors.flatMap(({ definition, components }) =>
      components.flatMap(({ name, storage }) =>
        storage && (names.includes(name) || names.includes(definition.name))
          ? quoted(storage.live.name)
          : [],
      ),
    );
    if (tables.length > 0) await execute(`lock table ${tables.join()} in access share mode`);
  }

  scopeOf(query: string): string {
    return this.#scopes.get(query) ?? '';
  }

  async #check(): Promise<number> {
    await Promise.all(this.#derived.map((table) => table.check()));
    if (this.#derived.length === 0) return IDLE_MS;
    return this.#derived.every(({ isSettled }) => isSettled) ? SETTLED_MS : CHECK_MS;
  }
}
