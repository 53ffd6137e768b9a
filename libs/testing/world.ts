import {
  CommandContext,
  Handling,
  runHandler,
  type CommandHandler,
  type CommandPorts,
} from '#commands/internal';
import type { Model } from '#event-store';
import { caller, chore, correlate, FrameworkError } from '#messaging/internal';
import type { Command, NewEvent, Principal, Query, UnitOfWork } from '#messaging';
import { silentTelemetry } from '#telemetry/internal';
import { Calendar, inUnit } from './calendar.ts';
import { repositoryOver } from './given-state.ts';

/** What a command is tried with, besides the past. */
export interface WhenOptions {
  readonly expectedVersion?: number;
  readonly principal?: Principal;
  /** The id of the entity that a deadline is for. */
  readonly target?: string;
  /** Answers the queries that the handler asks. */
  readonly answer?: (query: Query) => unknown;
}

/** The events and schedule of one test, and the handlers that act on them. */
export class World {
  readonly events: NewEvent[] = [];
  readonly calendar = new Calendar();
  readonly #repository = repositoryOver(this.events);
  readonly #handlers: readonly CommandHandler[];

  constructor(handlers: readonly CommandHandler[]) {
    this.#handlers = handlers;
  }

  load<Id, State>(model: Model<Id, State>, id: Id): Promise<State> {
    return inUnit(chore('Load'), (unit) => this.#repository.load(unit, model, id, 'read'));
  }

  run(command: Command, options: WhenOptions): Promise<unknown> {
    return inUnit(correlate(command), (unit) => {
      if (options.principal) unit.set(caller, options.principal);
      unit.on('afterCommit', () => this.events.push(...unit.events));
      return this.#handle(unit, options);
    });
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
          this.#handle(own, { answer }),
        ) as Promise<never>,
      query: async (query) => (await answer(query)) as never,
      queryMany: async (query) => [await answer(query)].flat() as never,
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
