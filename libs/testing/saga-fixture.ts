import type { Reply } from '#commands';
import { correlate, undeclaredRejection } from '#messaging/internal';
import type { Command, CommandType, Message, NewEvent, Refusal } from '#messaging';
import { newSaga, runStep, type Saga, type SagaInstance, type Step } from '#sagas/internal';
import { silentTelemetry } from '#telemetry/internal';
import { isDeadline, type Calendar } from './calendar.ts';
import { assertSame, contentOf } from './expectations.ts';
import { checkFixtureOptions, TestEnvironment, type FixtureOptions } from './test-environment.ts';
import type { Time } from './time.ts';

/** Tests a saga with no database, and a clock that the test moves. */
export class SagaFixture<State> {
  readonly #saga: Saga<State>;
  readonly #environment: TestEnvironment;
  readonly #calendar: Calendar;
  readonly #running = new Map<string, SagaInstance>();
  #unchecked: (Command | NewEvent)[] = [];
  #unanswered: Calendar['sent'] = [];

  constructor(saga: Saga<State>, options: FixtureOptions) {
    this.#saga = saga;
    this.#environment = new TestEnvironment(options);
    this.#calendar = this.#environment.calendar;
  }

  /** Events of the past. What the saga sends for them is not checked. */
  async given(...events: readonly NewEvent[]): Promise<void> {
    await this.when(...events);
    this.#unchecked = [];
  }

  /** Delivers events. */
  async when(...events: readonly NewEvent[]): Promise<void> {
    const { rules } = this.#saga;
    for (const event of events.flatMap((given) => this.#environment.stored(given))) {
      const [start, match] = [rules.forEvent('starts', event), rules.forEvent('events', event)];
      const starts = start && (start.always === true || this.#with(start.association).length === 0);
      for (const instance of match ? this.#with(match.association) : []) {
        await this.#step(instance, match?.step, event);
      }
      if (starts) await this.#step(newSaga(start.association), start.step, event);
    }
  }

  /**
   * Moves the clock by so many milliseconds, or to a time. Deadlines fire in order; scheduled commands
   * and events count as sent.
   */
  whenTimePasses(until: number | Time): Promise<void> {
    return this.#calendar.pass(until, ({ message, scope }) => {
      if (!isDeadline(message)) return this.#unchecked.push(message);
      const instance = this.#running.get(scope?.id ?? '');
      return this.#step(instance, this.#saga.rules.forDeadline(message), message);
    });
  }

  /** Answers the oldest unanswered command of this type with a result. */
  whenSucceeds<Result>(type: CommandType<unknown, Result>, result: NoInfer<Result>): Promise<void> {
    return this.#answer(type, { result, position: 0, version: undefined });
  }

  /** Answers the oldest unanswered command of this type with a refusal. */
  async whenRefused(type: CommandType, refusal: Refusal): Promise<void> {
    const fault = undeclaredRejection(type, refusal);
    if (fault) throw new Error(fault);
    return this.#answer(type, { refusal, position: 0, version: undefined });
  }

  /** Exactly these have been sent since the last check, in order. */
  expectSent(...messages: readonly (Command | NewEvent)[]): void {
    assertSame('sent', this.#unchecked.splice(0).map(contentOf), messages.map(contentOf));
  }

  /** Exactly these wait, soonest first, each due after this many more milliseconds. */
  expectScheduled(...expected: readonly [message: Command | NewEvent, inMs: number][]): void {
    const { appointments, nowMs } = this.#calendar;
    assertSame(
      'scheduled',
      appointments.map(({ message, atMs }) => ({ ...contentOf(message), inMs: atMs - nowMs })),
      expected.map(([message, inMs]) => ({ ...contentOf(message), inMs })),
    );
  }

  /** The running sagas have exactly these states, oldest first. With none given, all have ended. */
  expectRunning(...states: readonly State[]): void {
    assertSame(
      'running',
      [...this.#running.values()].map(({ state }) => state),
      states,
    );
  }

  #with(association: string): SagaInstance[] {
    return [...this.#running.values()].filter((one) => one.associations.includes(association));
  }

  async #answer({ name }: CommandType, reply: Reply): Promise<void> {
    const sent = this.#unanswered.find(({ command }) => command.name === name);
    if (!sent) throw new Error(`The saga is waiting for no answer to ${name}.`);
    this.#unanswered = this.#unanswered.filter((other) => other !== sent);
    const step = this.#saga.rules.forReply(sent.command, reply);
    await this.#step(this.#running.get(sent.scope.id), step, sent.command);
  }

  async #step(instance: SagaInstance | undefined, step: Step | undefined, cause: Message) {
    if (!instance || !step) return;
    const definition = this.#saga;
    const { options } = definition;
    const message = correlate(cause);
    const setting = { definition, message, timetable: this.#calendar, log: silentTelemetry().log };
    const next = await this.#environment.inUnit(message, (unit) =>
      runStep(step, instance, { ...setting, unit }),
    );
    for (const { message: waiting } of this.#calendar.appointments) {
      if (!isDeadline(waiting) || definition.rules.deadline(waiting.name)) continue;
      throw new Error(`${waiting.name} cannot be scheduled: it has no handler.`);
    }
    if (!next) this.#running.delete(instance.id);
    else {
      const subject = `The state of ${definition.name}`;
      const state = this.#environment.roundTrip.value(subject, options.state, next.state);
      this.#running.set(instance.id, { ...next, state });
    }
    const sent = this.#calendar.sent.splice(0);
    this.#unanswered.push(...sent);
    this.#unchecked.push(...sent.map(({ command }) => command));
  }
}

/** A fixture with no sagas running. */
export function sagaFixture<State>(
  saga: Saga<State>,
  options: FixtureOptions = {},
): SagaFixture<State> {
  checkFixtureOptions(options);
  return new SagaFixture(saga, options);
}
