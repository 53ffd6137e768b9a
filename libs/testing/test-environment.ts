import type { ConversionStep } from '#conversion';
import { checkOptions, Clients, UnitOfWork } from '#messaging/internal';
import type { ClientProvider, Message, NewEvent, Storage } from '#messaging/internal';
import { Calendar } from './calendar.ts';
import { RoundTrip } from './round-trip.ts';
import { msAt, type Time } from './time.ts';

/** What any fixture can be given. */
export interface FixtureOptions {
  /** Where its clock starts: the present, unless given. It stands still until the test moves it. */
  readonly now?: Time;
  /** Stand-ins for the clients that command handlers use. */
  readonly clients?: readonly ClientProvider[];
  /** The service's own conversion steps and formats, if messages need them. */
  readonly converters?: readonly (ConversionStep | readonly ConversionStep[])[];
}

export function checkFixtureOptions(options: FixtureOptions): void {
  checkOptions('A fixture', options, ['now', 'clients', 'converters']);
}

/** What stands in for the database, the clock and the clients in one test. */
export class TestEnvironment implements Storage {
  readonly roundTrip: RoundTrip;
  readonly calendar: Calendar;
  readonly surroundings = {
    clock: { now: (): Date => new Date(this.calendar.nowMs) },
    clients: new Clients(),
  };

  readonly #hasGivenTime: boolean;
  readonly #startMs: number;

  constructor({ now, converters }: FixtureOptions) {
    this.#hasGivenTime = now !== undefined;
    this.#startMs = msAt(now ?? new Date());
    this.roundTrip = new RoundTrip(converters);
    this.calendar = new Calendar(this.#startMs, this.roundTrip);
  }

  /** An event of the past, as a service would read it. It has the clock's time, if the test has set that. */
  stored(event: NewEvent): NewEvent[] {
    const isSet = this.#hasGivenTime || this.calendar.nowMs !== this.#startMs;
    const time = isSet ? this.surroundings.clock.now().toISOString() : event.time;
    return this.roundTrip.events([{ ...event, time }]);
  }

  /** Runs `work` in a unit of work that stores nothing. */
  inUnit<Result>(message: Message, work: (unit: UnitOfWork) => Promise<Result>): Promise<Result> {
    return UnitOfWork.run(message, this, work);
  }

  prepare(): undefined {}

  commit(): undefined {}

  report(error: unknown): never {
    throw error;
  }
}
