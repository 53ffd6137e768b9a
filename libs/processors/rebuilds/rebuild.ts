import { isStatementError, LOCK_TIMEOUT_MS, type Execute } from '#database/internal';
import { causeOf, hasCode, Loop, messageOf, pollUntil, refused } from '#messaging/internal';
import { createShadow, haveSameRows, isStillAlike, quoted, swap } from '#read-models/internal';
import { covers, positionOf, replayOf } from '#sources/internal';
import { withSegmentsHeld } from '../claims/holding.ts';
import { putSegment } from '../claims/segment-row.ts';
import type { SegmentState } from '../claims/token-store.ts';
import { isCircumstantial } from '../failures.ts';
import { mergeTerms } from '../releases/terms.ts';
import { CLAIMS, HANDOVER_MS, StreamingProcessor } from '../streaming/streaming-processor.ts';
import type { StreamingParts } from '../streaming/streaming-processor.ts';
import type { BatchReport } from '../streaming/worker.ts';
import { deleteProcessor, isRebuilding, newDeadLetter, NEXT } from './stored-processor.ts';

const CHECK_MS = 100;
const IDLE_MS = 3_600_000;
/** The live processor is stopped for the switch once the rebuild is within so many positions of it. */
const NEAR = 5000;
const LAST_STRETCH_MS = 2000;
const FAILURES_TO_GIVE_UP = 3;
/** To its handlers, all of a rebuild is a replay. */
const ENDLESS = { until: Number.MAX_SAFE_INTEGER, filters: [], started: true };

/** Builds a processor's projections anew in second tables, and switches to those. README.md has the rules. */
export class Rebuild {
  /** Fills the second tables. It has segments only during a rebuild. */
  readonly next: StreamingProcessor;
  readonly #live: StreamingProcessor;
  readonly #parts: StreamingParts;
  readonly #loop: Loop;
  /** By segment: where it is stuck, and how often it has failed there. */
  readonly #stuck = new Map<number, { position: number; failures: number }>();
  #failure: string | undefined;

  constructor(live: StreamingProcessor, parts: StreamingParts) {
    const { name, batchSize, handlerTimeoutMs, components } = live.definition;
    const definition = {
      ...{ name: name + NEXT, storedName: live.name + NEXT, rebuilds: live.name },
      ...{ batchSize, handlerTimeoutMs, components: components.filter(({ storage }) => storage) },
      mode: 'streaming' as const,
    };
    const report = (batch: BatchReport) => {
      parts.report(batch);
      this.#hear(batch);
    };
    this.next = new StreamingProcessor(definition, { ...parts, report });
    this.#live = live;
    this.#parts = parts;
    this.#loop = new Loop({
      round: () => this.#round(),
      onError: (err) =>
        parts.telemetry.log.warn({ err, processor: name }, 'A rebuild waits to go on.'),
      backoff: { firstMs: 400, maxMs: 10_000 },
    });
  }

  /** Makes the second tables. The nodes that run the processor then fill them. */
  async begin(): Promise<void> {
    const { database, releases } = this.#parts;
    const { definition } = this.#live;
    await releases.checkAllRecord(`${definition.name} cannot be rebuilt`);
    await database.pool.transaction((execute) => this.#create(execute));
    database.signals.send(CLAIMS);
  }

  /** Is told at each heartbeat that there is a rebuild, and that this node works on the live processor. */
  wake(): void {
    this.#loop.start().wake();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  get #storages() {
    return this.next.components.flatMap(({ storage }) => storage ?? []);
  }

  get #fingerprint(): string | undefined {
    return this.#parts.releases.deployment.own('processor', this.#live.name)?.fingerprint;
  }

  async #create(execute: Execute): Promise<void> {
    const { tokens } = this.#parts;
    const { name, definition } = this.#live;
    const { rows } = await execute<{ start: number | null; serves: boolean | null }>(
      'select started_after as start, serves from processors where name = $1 for no key update',
      [name],
    );
    const segments = await tokens.segments([name], execute);
    if (rows[0]?.serves === false || (await isRebuilding(execute, name)))
      throw refused(`${definition.name} is being rebuilt already.`);
    if (segments.some(({ token }) => replayOf(token)))
      throw refused(`${definition.name} is replaying. Wait until that has ended.`);
    const position = rows[0]?.start ?? ((definition.startAt ?? 'tail') === 'tail' ? 0 : undefined);
    if (position === undefined) throw refused(`Where ${definition.name} started was not recorded.`);
    for (const storage of this.#storages) await createShadow(execute, storage);
    await execute(
      `with cleared as (update processors set rebuild_error = null where name = $1)
         insert into processors (name, definition, tables, started_after, began_at, emptied_at)
         values ($2, $3, $4, $5, now(), $6)`,
      [
        name,
        this.next.name,
        this.#fingerprint,
        this.#storages.map(({ next }) => next.name),
        position,
        await this.#parts.store.index.head(execute),
      ],
    );
    for (const { segment } of segments) {
      const token = { shares: [{ ...segment, position, replay: ENDLESS }] };
      await putSegment(execute, this.next.name, segment, token);
    }
  }

  #hear({ segment, position, error }: BatchReport): void {
    if (error === undefined || isCircumstantial(error)) return;
    const before = this.#stuck.get(segment);
    const failures = before?.position === position ? before.failures + 1 : 1;
    this.#stuck.set(segment, { position, failures });
    if (failures < FAILURES_TO_GIVE_UP) return;
    this.#failure = `An event after position ${position} cannot be handled. ${causeOf(error)}`;
    this.wake();
  }

  async #round(): Promise<number> {
    const { database, tokens } = this.#parts;
    const { read } = database.pool;
    const [live, next] = [this.#live.name, this.next.name];
    const { own, theirs } = await this.#definitions(read);
    if (!theirs) return this.#forget();
    if (this.#failure) return this.#fail(this.#failure);
    if (!own) return IDLE_MS;
    // Another definition has taken charge since the rebuild began. The second table would mix the
    // rows of two, which is what a rebuild is meant to end.
    if (theirs !== this.#fingerprint) return this.#startAgain();
    if (!this.next.claims.some(({ segment }) => segment.id === 0)) return IDLE_MS;
    const letter = await newDeadLetter(read, next, [live]);
    if (letter) return this.#fail(letter);
    const [ours, target] = [await tokens.segments([next]), await tokens.segments([live])];
    const isNear = ({ token }: SegmentState, at: number) =>
      positionOf(token) + NEAR >= positionOf(target[at]?.token ?? token);
    if (!ours.every(isNear) || target.some(({ token }) => token.shares.length > 1)) return CHECK_MS;
    for (const storage of this.#storages) {
      if (!(await isStillAlike(read, storage))) return this.#startAgain();
      await database.pool.transaction(
        (run) => run(`analyze ${quoted(storage.next.name)}`),
        0,
        'operations',
      );
    }
    try {
      const hold = { processor: live, ids: 'all', graceMs: HANDOVER_MS } as const;
      await withSegmentsHeld(database, tokens, hold, (segments, execute) =>
        this.#switch(segments, execute),
      );
      return CHECK_MS;
    } catch (error) {
      if (isLasting(error)) return this.#fail(messageOf(error));
      throw error;
    }
  }

  /** Whether this node's definition is in charge of the live processor, and whose rebuild this is. */
  async #definitions(execute: Execute): Promise<{ own: boolean; theirs: string | undefined }> {
    const { rows } = await execute<{ name: string; definition: string }>(
      'select name, definition from processors where name in ($1, $2)',
      [this.#live.name, this.next.name],
    );
    const of = ({ name }: StreamingProcessor) => rows.find((row) => row.name === name)?.definition;
    return { own: of(this.#live) === this.#fingerprint, theirs: of(this.next) };
  }

  // This returns without switching if anything has changed since the round's checks. The next round
  // finds out what, and acts on it.
  async #switch(held: readonly SegmentState[], execute: Execute): Promise<void> {
    const { tokens, ports, telemetry } = this.#parts;
    const [live, next] = [this.#live.name, this.next.name];
    const isLevel = async () => {
      const ours = await tokens.segments([next], execute);
      return held.every(({ token }, at) => ours[at] && covers(ours[at].token, token));
    };
    if (!(await pollUntil(isLevel, { everyMs: 10, timeoutMs: LAST_STRETCH_MS }))) return;
    await execute(`set local lock_timeout = ${LOCK_TIMEOUT_MS}`);
    await execute('select from processors where name = $1 for update', [next]);
    const { own, theirs } = await this.#definitions(execute);
    if (!own || theirs !== this.#fingerprint) return;
    const components = this.next.components.map(({ name }) => name);
    const ofProjections = 'dead_sequences where processor = $1 and component = any ($2)';
    await execute(`select from ${ofProjections} for update`, [live, components]);
    if (await newDeadLetter(execute, next, [live])) return;
    for (const storage of this.#storages) if (!(await isStillAlike(execute, storage))) return;

    // No update has told subscribers of a difference between the tables, so they must then start afresh.
    const untold = [];
    for (const { answers, ...storage } of this.#storages) {
      const isWatched = answers && (await ports.updates.hasSubscribers(execute, answers));
      if (answers && !(isWatched && (await haveSameRows(execute, storage)))) untold.push(answers);
    }
    for (const storage of this.#storages) await swap(execute, storage);
    for (const query of untold)
      await ports.updates.endAll(execute, query, 'The read model has been rebuilt.');
    await execute(`delete from ${ofProjections}`, [live, components]);
    await execute(
      `with moved as (update dead_sequences set processor = $1 where processor = $2 returning id)
       update dead_letters set replayed = false where sequence_id in (select id from moved)`,
      [live, next],
    );
    await deleteProcessor(execute, next);
    await mergeTerms(execute, live);
    await execute('update processors set rebuild_error = null where name = $1', [live]);
    telemetry.log.info(
      { processor: this.#live.definition.name },
      'A rebuild switches its tables in.',
    );
  }

  async #startAgain(): Promise<number> {
    try {
      await discardRebuild(this.#parts, this.#live.name, (execute) => this.#create(execute));
      return this.#forget();
    } catch (error) {
      if (!isLasting(error)) throw error;
      return this.#fail(`It could not start again after a change. ${messageOf(error)}`);
    }
  }

  async #fail(reason: string): Promise<number> {
    const { database, telemetry } = this.#parts;
    const { name, definition } = this.#live;
    await database.pool.write('update processors set rebuild_error = $2 where name = $1', [
      name,
      reason,
    ]);
    await discardRebuild(this.#parts, name);
    telemetry.log.error({ processor: definition.name, reason }, 'A rebuild has failed.');
    return this.#forget();
  }

  #forget(): number {
    this.#failure = undefined;
    this.#stuck.clear();
    return IDLE_MS;
  }
}

/** Ends a processor's rebuild, if it has one, and drops its second tables. `then` runs in that transaction. */
export function discardRebuild(
  { database, tokens }: Pick<StreamingParts, 'database' | 'tokens'>,
  processor: string,
  then?: (execute: Execute) => Promise<void>,
): Promise<void> {
  const hold = { processor: processor + NEXT, ids: 'all', graceMs: 0 } as const;
  return withSegmentsHeld(database, tokens, hold, async (segments, execute) => {
    if (segments.length === 0) return;
    await deleteProcessor(execute, hold.processor);
    await then?.(execute);
  });
}

/** Whether trying again would not help. */
function isLasting(error: unknown): boolean {
  return hasCode(error, 'operation-refused') || isStatementError(error);
}
