import type { EventStore, Units } from '#event-store';
import {
  Bulkhead,
  caller,
  correlate,
  FrameworkError,
  hasPersonalData,
  intercepted,
  Interceptors,
  isRefusal,
  unavailable,
  undeclaredRejection,
  withMetadata,
  type Command,
  type CommandType,
  type UnitOfWork,
  type Unregister,
} from '#messaging/internal';
import { outcomeOf, secondsSince, warnOnce } from '#telemetry/internal';
import type { Observe, Telemetry } from '#telemetry';
import { execute, type ExecutionParts } from './commit/execution.ts';
import { Mailboxes } from './commit/mailbox.ts';
import { CommandContext, type CommandPorts } from './context.ts';
import { checkSendOptions, type CommandGateway, type SendOptions } from './gateway.ts';
import { runHandler, type CommandHandler } from './handler.ts';
import { Handling } from './handling.ts';
import { Idempotency } from './idempotency.ts';
import { resultOf, type Reply } from './reply.ts';
import { Senders } from './senders.ts';

const defaults = {
  /** Tries of a command that keeps losing races. The last locks other writers out. */
  attempts: 4,
  timeoutMs: 10_000,
  /** Of one kind. A third as many again are kept for the other kinds. */
  maxInFlight: 2000,
  idempotencyTtlMs: 24 * 60 * 60 * 1000,
};

/** The bounds of a command bus. */
export type CommandBusOptions = Partial<typeof defaults>;

/** Takes each command to its one handler, in a unit of work. */
export class CommandBus implements CommandGateway {
  /** Run once for each command, around all of its tries. */
  readonly dispatchInterceptors = new Interceptors<Command, SendOptions, Reply>();
  /** Run around each try of a handler, inside its unit of work. */
  readonly handlerInterceptors = new Interceptors<Command, CommandContext>();
  /** @internal */
  readonly senders = new Senders();
  readonly #handlers = new Map<string, CommandHandler>();
  readonly #options: typeof defaults;
  readonly #parts: ExecutionParts;
  readonly #ports: CommandPorts;
  readonly #telemetry: Telemetry;
  readonly #duration: Observe<'command' | 'outcome'>;
  readonly #room: Bulkhead;

  constructor(
    parts: { store: EventStore; units: Units; telemetry: Telemetry; ports: CommandPorts },
    options: CommandBusOptions = {},
  ) {
    const { store, units, telemetry, ports } = parts;
    const { metrics } = telemetry;
    this.#options = { ...defaults, ...options };
    this.#ports = ports;
    this.#telemetry = telemetry;
    this.#duration = metrics.histogram(
      'myelin_command_duration_seconds',
      'Time from sending a command to its answer.',
      ['command', 'outcome'],
    );
    const conflicts = metrics.counter('myelin_command_conflicts', 'Races lost.', ['command']);
    const retries = metrics.counter('myelin_command_retries', 'Further tries.', ['command']);
    const inFlight = metrics.gauge('myelin_commands_in_flight', 'Commands not yet answered.');
    const { maxInFlight } = this.#options;
    this.#room = metrics.watch('commands', Bulkhead.giving(maxInFlight));
    metrics.beforeScrape([], () => inFlight.set(this.#room.size - this.#room.free));
    const mailboxes = new Mailboxes(maxInFlight);
    metrics.watch('mailboxes', mailboxes.room);
    this.#parts = {
      ...this.#options,
      store,
      units,
      mailboxes,
      onConflict: ({ name: command }) => conflicts.inc({ command }),
      onRetry: ({ name: command }) => retries.inc({ command }),
    };
  }

  /** Adds the handler of a command. Throws if it has one. */
  register(handler: CommandHandler): Unregister {
    const { name } = handler.command;
    if (this.#handlers.has(name)) {
      throw new FrameworkError('duplicate-handler', `The command ${name} has two handlers.`);
    }
    this.#handlers.set(name, handler);
    return () => {
      if (this.#handlers.get(name) === handler) this.#handlers.delete(name);
    };
  }

  /** The definition of the command that is handled under this name. */
  typeOf(name: string): CommandType | undefined {
    return this.#handlers.get(name)?.command;
  }

  /** Every command that has a handler. @internal */
  get types(): CommandType[] {
    return [...this.#handlers.values()].map(({ command }) => command);
  }

  async send<Result>(command: Command<unknown, Result>, options?: SendOptions): Promise<Result> {
    return resultOf(await this.dispatch(command, options));
  }

  async dispatch<Result>(
    given: Command<unknown, Result>,
    options: SendOptions = {},
  ): Promise<Reply<Result>> {
    checkSendOptions(options);
    const { unit, principal } = options;
    const { timeoutMs } = this.#options;
    let command = correlate(given, unit?.message);
    if (principal) command = withMetadata(command, { principal: principal.subject });
    this.senders.note(command);
    const span = this.#telemetry.spans.dispatch('CommandBus.dispatch', command);
    const start = performance.now();
    let failure: unknown;
    try {
      const dispatch = {
        message: span.propagate(command),
        context: options,
        timeoutMs,
        commits: !unit,
      };
      const reply = await span.within(() =>
        intercepted(this.dispatchInterceptors, dispatch, (sent) =>
          unit ? this.#handleNested(sent, unit, options) : this.#handle(sent, options),
        ),
      );
      failure = reply.refusal;
      return reply as Reply<Result>;
    } catch (error) {
      failure = error;
      if (isRefusal(error)) return { refusal: error, position: 0, version: undefined };
      throw error;
    } finally {
      warnOnce(this.#telemetry.log, undeclaredRejection(given.type, failure));
      span.end(failure);
      const labels = { command: command.name, outcome: outcomeOf(failure) };
      this.#duration(labels, secondsSince(start), span);
    }
  }

  describe(): object {
    const handlers = [...this.#handlers.values()];
    const commands = handlers.map(({ command: { name, version } }) => ({ name, version }));
    return { ...this.#options, commands };
  }

  async #handle(sent: Command, options: SendOptions): Promise<Reply> {
    const handler = this.#handlerOf(sent);
    const { principal, expectedVersion, anyOfVersions, target } = options;
    const idempotency = this.#idempotencyOf(sent, options);
    const leave = this.#room.tryEnter(sent.name);
    if (!leave) throw unavailable('overload', `This node has no room for another ${sent.name}.`);
    const span = this.#telemetry.spans.handler('CommandBus.handle', sent);
    const command = span.propagate(sent);
    const handle = (unit: UnitOfWork, handling: Handling) => this.#run(handler, unit, handling);
    // A saga's command is not refused for an erased subject, since no caller could act on that. Its
    // personal data is stored as null.
    const refusesErased = !options.keptFor && hasPersonalData(sent.type.schema);
    const job = {
      refusesErased,
      command,
      principal,
      idempotency,
      expectedVersion,
      anyOfVersions,
      target,
      handle,
    };
    try {
      const reply = await span.within(() => execute(this.#parts, job));
      span.end(reply.refusal);
      return reply;
    } catch (error) {
      span.end(error);
      throw error;
    } finally {
      leave();
    }
  }

  // The outermost unit commits, and it is the one to try again.
  async #handleNested(sent: Command, parent: UnitOfWork, options: SendOptions): Promise<Reply> {
    if (options.idempotencyKey !== undefined) {
      throw new Error('Only a command that is not nested in another can have an idempotency key.');
    }
    const handler = this.#handlerOf(sent);
    const span = this.#telemetry.spans.handler('CommandBus.handle', sent);
    return span.around(() =>
      parent.nest(span.propagate(sent), async (unit) => {
        if (options.principal) unit.set(caller, options.principal);
        const handling = new Handling(unit, options);
        const result = await this.#run(handler, unit, handling);
        return { result, position: 0, version: handling.subject?.currentVersion() };
      }),
    );
  }

  #run(handler: CommandHandler, unit: UnitOfWork, handling: Handling): Promise<unknown> {
    const context = new CommandContext(unit, this.#ports);
    return this.handlerInterceptors.run(context.command, context, (command) =>
      runHandler(handler, command, context, handling),
    );
  }

  #handlerOf({ name }: Command): CommandHandler {
    const handler = this.#handlers.get(name);
    if (handler) return handler;
    throw new FrameworkError('no-handler', `The command ${name} has no handler.`);
  }

  #idempotencyOf(command: Command, options: SendOptions): Idempotency | undefined {
    const { idempotencyKey: key, keyAlias: alias, keptFor, principal, anyOfVersions } = options;
    const expected = Array.isArray(anyOfVersions) ? anyOfVersions : options.expectedVersion;
    if (key === undefined) return undefined;
    return new Idempotency(this.#parts.store, command, {
      key,
      alias,
      scope: keptFor ?? `caller ${principal?.subject ?? ''}`,
      ttlMs: keptFor ? undefined : this.#options.idempotencyTtlMs,
      addressing: keptFor ? null : [expected],
    });
  }
}
