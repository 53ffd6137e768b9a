import {
  CommandContext,
  handle,
  Handling,
  runHandler,
  type CommandHandler,
  type CommandPorts,
} from '#commands/internal';
import type { Model, Repository } from '#event-store/internal';
import {
  caller,
  backgroundMessage,
  correlate,
  FrameworkError,
  isRefusal,
} from '#messaging/internal';
import { Rejection, undeclaredRejection } from '#messaging/internal';
import type { Command, NewEvent, Principal, Query, UnitOfWork } from '#messaging';
import { EraseSubject, SubjectErased } from '#personal-data';
import { silentTelemetry } from '#telemetry/internal';
import { isDeadline, type Calendar } from './calendar.ts';
import { afterErasures } from './erasures.ts';
import { repositoryOver } from './given-state.ts';
import { TestEnvironment, type FixtureOptions } from './test-environment.ts';
import type { Time } from './time.ts';

/** What a command is tried with, besides the past. */
export interface WhenOptions {
  readonly expectedVersion?: number;
  readonly principal?: Principal;
  /** The id of the entity that a deadline is for. */
  readonly target?: string;
  /** Answers the queries that the handler asks. */
  readonly answer?: (query: Query) => unknown;
}

/** A fixture has no keys to destroy. It takes the data out of its events when this one is stored. */
const erasing = handle(EraseSubject, (erasure, { append }) => append(SubjectErased(erasure)));

/** The events and schedule of one test, and the handlers that act on them. */
export class FixtureRuntime {
  readonly events: NewEvent[] = [];
  readonly calendar: Calendar;
  readonly #environment: TestEnvironment;
  readonly #repository: Repository;
  readonly #handlers: readonly CommandHandler[];

  private constructor(handlers: readonly CommandHandler[], environment: TestEnvironment) {
    this.calendar = environment.calendar;
    this.#environment = environment;
    this.#repository = repositoryOver(this.events, environment.roundTrip);
    this.#handlers = [...handlers, erasing];
  }

  static async of(
    handlers: readonly CommandHandler[],
    options: FixtureOptions,
  ): Promise<FixtureRuntime> {
    const environment = new TestEnvironment(options);
    for (const provider of options.clients ?? [])
      await environment.surroundings.clients.open(provider);
    return new FixtureRuntime(handlers, environment);
  }

  add(event: NewEvent): void {
    this.#store(this.#environment.stored(event));
  }

  load<Id, State>(model: Model<Id, State>, id: Id): Promise<State> {
    const load = (unit: UnitOfWork) => this.#repository.load(unit, model, id, 'read');
    return this.#environment.inUnit(backgroundMessage('Load'), load);
  }

  run(command: Command, options: WhenOptions): Promise<unknown> {
    return this.#environment.inUnit(correlate(command), (unit) => {
      if (options.principal) unit.set(caller, options.principal);
      let stored: NewEvent[] = [];
      unit.on('commit', () => (stored = this.#environment.roundTrip.events(unit.events)));
      unit.on('afterCommit', () => this.#store(stored));
      return this.#handleChecked(unit, options);
    });
  }

  /** Delivers what falls due. As in a service, nobody hears of a refusal. */
  passTime(until: number | Time, { answer }: WhenOptions = {}): Promise<void> {
    return this.calendar.pass(until, async ({ message, scope }) => {
      if (message.kind === 'event') return this.add(message);
      const target = isDeadline(message) ? scope?.id : undefined;
      await this.run(message, { target, answer }).catch((error: unknown) => {
        if (!isRefusal(error)) throw error;
      });
    });
  }

  #store(events: readonly NewEvent[]): void {
    this.events.push(...events);
    if (events.some(SubjectErased.is)) Object.assign(this.events, afterErasures(this.events));
  }

  /** Holds the handler's answer to what its command declares. */
  async #handleChecked(unit: UnitOfWork, options: WhenOptions): Promise<unknown> {
    const { name, type } = unit.message as Command;
    const { roundTrip } = this.#environment;
    try {
      const result = await this.#handle(unit, options);
      roundTrip.value(`The result of ${name}`, type.result, result);
      return result;
    } catch (cause) {
      const fault = undeclaredRejection(type, cause);
      if (fault) throw new FrameworkError('invalid-definition', fault, { cause });
      const declared = type.rejects.find((rejection) => rejection.is(cause));
      if (declared && cause instanceof Rejection) {
        roundTrip.value(`The rejection ${declared.code}`, declared.details, cause.details);
      }
      throw cause;
    }
  }

  #handle(unit: UnitOfWork, options: WhenOptions): Promise<unknown> {
    const command = unit.message as Command;
    const handler = this.#handlers.find((one) => one.command.name === command.name);
    if (!handler) {
      throw new FrameworkError('no-handler', `The command ${command.name} has no handler.`);
    }
    const { answer = unanswered } = options;
    const ports: CommandPorts = {
      repository: this.#repository,
      timetable: this.calendar,
      log: silentTelemetry().log,
      db: () => {
        throw new Error(
          'A fixture has no database. Test a handler that runs SQL with startService.',
        );
      },
      send: (sent, parent) =>
        parent.nest(correlate(sent, command), (own) =>
          this.#handleChecked(own, { answer }),
        ) as Promise<never>,
      query: async (query) => (await answer(query)) as never,
      queryMany: async (query) => [await answer(query)].flat() as never,
      queryPageIn: () => async (query) => (await answer(query)) as never,
    };
    return runHandler(
      handler,
      command,
      new CommandContext(unit, ports),
      new Handling(unit, options),
    );
  }
}

function unanswered({ name }: Query): never {
  throw new Error(`The handler asks ${name}. Give \`when\` an \`answer\`.`);
}
