import { isOutage, type Database } from '#database/internal';
import type { Backoff, Clock } from '#messaging';
import { causeOf, delayAfter, hasCode, Loop, messageOf } from '#messaging/internal';
import { needsAnotherRelease, ORPHAN_SETTLED, type Releases } from '#releases/internal';
import { traceIdOf, type Observe, type Telemetry } from '#telemetry/internal';
import type { Claimed } from './claim.ts';
import type { Deliverer, DelivererParts } from './deliverer.ts';
import { QueueReader } from './queue-reader.ts';
import { COLUMNS, SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';
import { releaseDue } from './test-time.ts';

const POLL_MS = 250;
/** A new message comes with a signal, so where signals arrive, a poll is only for one that is lost. */
const POLL_BESIDE_SIGNALS_MS = 1000;
/** How long a message rests that a second release has left too, so that two cannot toss it about. */
const OFFER_AGAIN_MS = 2000;

/** How scheduled messages are claimed and retried. */
export interface DispatchOptions {
  /** How long a message is left to the node that took it. */
  readonly claimTimeoutMs: number;
  /** After this many failures it waits for an operator. Outages and lost races do not count. */
  readonly maxTries: number;
  readonly backoff: Backoff;
  /** How many messages a node has in hand at a time, besides a quarter as many of each further queue. */
  readonly atOnce: number;
}

/** Claims the messages that are due, and has them delivered. Any number of nodes can run one. */
export class Dispatcher {
  readonly #database: Database;
  readonly #releases: Releases;
  readonly #deliverer: Deliverer;
  readonly #telemetry: Telemetry;
  readonly #options: DispatchOptions;
  readonly #queues: QueueReader;
  readonly #delivering = new Map<Claimed, Promise<void>>();
  /** The deadlines that have left its hands since the last claim. */
  readonly #finished: Pick<Claimed, 'scope'>[] = [];
  readonly #lateness: Observe<'kind'>;
  readonly #loop: Loop;
  readonly #testClock: Clock | undefined;

  constructor(
    { database, releases, telemetry, units }: DelivererParts,
    deliverer: Deliverer,
    options: DispatchOptions,
  ) {
    this.#database = database;
    this.#releases = releases;
    this.#deliverer = deliverer;
    this.#testClock = units.surroundings.clock;
    this.#telemetry = telemetry;
    this.#options = options;
    this.#queues = new QueueReader(database);
    this.#lateness = telemetry.metrics.histogram(
      'myelin_scheduled_lateness_seconds',
      'Time from when a scheduled message was due to when it was first taken.',
      ['kind'],
      [0.01, 0.05, 0.1, 0.25, 0.5, 1, 5, 30, 300],
    );
    const help = 'Scheduled messages that this node is delivering.';
    const inHand = telemetry.metrics.gauge('myelin_scheduled_in_hand', help, ['message']);
    telemetry.metrics.beforeScrape([], () => {
      inHand.reset();
      for (const { name } of this.#delivering.keys()) inHand.inc({ message: name });
    });
    this.#loop = new Loop({
      round: () => this.#round(),
      onError: (err, failures) => {
        if (failures === 1) telemetry.log.warn({ err }, 'Scheduled messages cannot be claimed.');
      },
    });
    for (const topic of [SCHEDULED, ORPHAN_SETTLED])
      database.signals.on(topic, () => this.#loop.wake());
  }

  start(): void {
    this.#loop.start();
  }

  wake(): void {
    this.#loop.wake();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    await Promise.all(this.#delivering.values());
  }

  async #round(): Promise<number> {
    const { atOnce, claimTimeoutMs } = this.#options;
    const { node, release } = this.#releases;
    if (this.#testClock) await releaseDue(this.#database.pool.write, this.#testClock.now());
    const { messages, againInMs, quietMs } = await this.#queues.read({
      ...{ atOnce, claimTimeoutMs, node, release },
      inHand: [...this.#delivering.keys()],
      finished: this.#finished.splice(0),
    });
    for (const row of messages) {
      if (row.error === null) this.#lateness({ kind: row.kind }, Math.max(0, row.late));
      this.#delivering.set(row, this.#deliver(row));
    }
    const hears = this.#database.signals.isListening && !this.#testClock;
    if (quietMs > 0) return Math.min(quietMs, hears ? POLL_BESIDE_SIGNALS_MS : POLL_MS);
    return Math.min(againInMs, POLL_MS);
  }

  async #deliver(row: Claimed): Promise<void> {
    try {
      await this.#deliverer.deliver(row);
    } catch (error) {
      // If this fails too, the claim lapses.
      const settling = needsAnotherRelease(error)
        ? this.#leave(row, error)
        : this.#postpone(row, error);
      await settling.catch(() => undefined);
    }
    this.#delivering.delete(row);
    if (row.kind === 'deadline') this.#finished.push({ scope: row.scope });
    this.#loop.wake();
  }

  // Leaves a message to another release. Its `claimable_at` moves to the far future, so that this
  // release's claims never have to step over it.
  async #leave({ id, name, metadata }: ScheduledMessage, err: unknown): Promise<void> {
    const { rows } = await this.#database.pool.write(
      `update scheduled_messages set claimable_at = '9999-12-31', left_by = $2, error = $3,
         offered_at = now() + case when offered_at is null then 0 else $4 end * interval '1 millisecond'
       where id = $1 returning id`,
      [id, this.#releases.release, causeOf(err), OFFER_AGAIN_MS],
    );
    if (rows.length === 0) return;
    const fields = { reason: messageOf(err), message: name, id, trace_id: traceIdOf(metadata) };
    this.#telemetry.log.info(fields, 'A scheduled message is left to another release.');
    this.#database.signals.send(SCHEDULED);
  }

  async #postpone({ id, name, tries, metadata }: ScheduledMessage, err: unknown): Promise<void> {
    const { maxTries, backoff } = this.#options;
    const overload = hasCode(err, 'unavailable') && err.details?.reason === 'overload';
    const counts = !isOutage(err) && !overload && !hasCode(err, 'concurrency-conflict');
    // Counted in the row, since a slow try may outlast its claim and overlap with another node's.
    const { rows } = await this.#database.pool.write<Pick<ScheduledMessage, 'tries' | 'state'>>(
      `update scheduled_messages set tries = tries + $2, error = $3,
         claimable_at = case when tries + $2 < $4 then now() + $5 * interval '1 millisecond' end
       where id = $1 returning ${COLUMNS}`,
      [id, Number(counts), causeOf(err), maxTries, delayAfter(tries + 1, backoff)],
    );
    const [row] = rows;
    if (!row) return;
    const { log } = this.#telemetry;
    const fields = { err, message: name, id, tries: row.tries, trace_id: traceIdOf(metadata) };
    if (row.state === 'stuck') log.error(fields, 'A scheduled message waits for an operator.');
    else log.warn(fields, 'A scheduled message failed, and will be tried again.');
  }
}
