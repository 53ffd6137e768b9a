import { isOutage, type Database } from '#database';
import { causeOf, delayAfter, hasCode, Loop, type Backoff } from '#messaging';
import { traceIdOf, type Observe, type Telemetry } from '#telemetry';
import type { Courier } from './courier.ts';
import { COLUMNS, SCHEDULED, type ScheduledMessage } from './scheduled-message.ts';

const POLL_MS = 250;
const AT_ONCE = 32;

/** How scheduled messages are claimed and retried. */
export interface DispatchOptions {
  /** How long a message is left to the node that took it. */
  readonly claimTimeoutMs: number;
  /** After this many failures it waits for an operator. Outages and lost races do not count. */
  readonly maxTries: number;
  readonly backoff: Backoff;
}

/** Claims the messages that are due, and has them delivered. Any number of nodes can run one. */
export class Dispatcher {
  readonly #database: Database;
  readonly #courier: Courier;
  readonly #telemetry: Telemetry;
  readonly #options: DispatchOptions;
  readonly #delivering = new Map<number, Promise<void>>();
  readonly #lateness: Observe<'kind'>;
  readonly #loop: Loop;

  constructor(
    database: Database,
    courier: Courier,
    telemetry: Telemetry,
    options: DispatchOptions,
  ) {
    this.#database = database;
    this.#courier = courier;
    this.#telemetry = telemetry;
    this.#options = options;
    this.#lateness = telemetry.metrics.histogram(
      'myelin_scheduled_lateness_seconds',
      'Time from when a scheduled message was due to when it was first taken.',
      ['kind'],
      [0.01, 0.05, 0.1, 0.25, 0.5, 1, 5, 30, 300],
    );
    this.#loop = new Loop({
      round: () => this.#round(),
      onError: (err, failures) => {
        if (failures === 1) telemetry.log.warn({ err }, 'Scheduled messages cannot be claimed.');
      },
    });
    database.signals.on(SCHEDULED, () => this.#loop.wake());
  }

  start(): void {
    this.#loop.start();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    await Promise.all(this.#delivering.values());
  }

  async #round(): Promise<number> {
    const room = AT_ONCE - this.#delivering.size;
    if (room === 0) return POLL_MS;
    const { rows } = await this.#database.pool.write<ScheduledMessage & { late: number }>(
      `update scheduled_messages set claimable_at = now() + $1 * interval '1 millisecond'
       where number = any (array(
         select number from scheduled_messages m
         where claimable_at <= now() and number <> all ($2)
           and (kind <> 'saga-command' or not exists (
             select from scheduled_messages older
             where (older.scope_id, older.scope_type, older.kind) = (m.scope_id, m.scope_type, m.kind)
               and older.number < m.number))
         order by claimable_at limit $3 for update skip locked))
       returning ${COLUMNS}, date_part('epoch', now() - due_at) as late`,
      [this.#options.claimTimeoutMs, [...this.#delivering.keys()], room],
    );
    for (const row of rows) {
      if (row.tries === 0) this.#lateness({ kind: row.kind }, Math.max(0, row.late));
      this.#delivering.set(row.number, this.#deliver(row));
    }
    return POLL_MS;
  }

  async #deliver(row: ScheduledMessage): Promise<void> {
    try {
      await this.#courier.deliver(row);
    } catch (error) {
      // If this fails too, the claim lapses.
      await this.#postpone(row, error).catch(() => undefined);
    }
    this.#delivering.delete(row.number);
    this.#loop.wake();
  }

  async #postpone({ id, name, tries, metadata }: ScheduledMessage, err: unknown): Promise<void> {
    const { maxTries, backoff } = this.#options;
    const overload = hasCode(err, 'unavailable') && err.details?.reason === 'overload';
    const counts = !isOutage(err) && !overload && !hasCode(err, 'concurrency-conflict');
    const failures = tries + Number(counts);
    const stuck = counts && failures >= maxTries;
    const fields = { err, message: name, id, tries: failures, trace_id: traceIdOf(metadata) };
    if (stuck) this.#telemetry.log.error(fields, 'A scheduled message waits for an operator.');
    else this.#telemetry.log.warn(fields, 'A scheduled message failed, and will be tried again.');
    await this.#database.pool.write(
      `update scheduled_messages
       set tries = $2, error = $3, claimable_at = now() + $4 * interval '1 millisecond' where id = $1`,
      [id, failures, causeOf(err), stuck ? null : delayAfter(failures, backoff)],
    );
  }
}
