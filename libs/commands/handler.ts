import { encode, isRefusal, type Command, type CommandType } from '#messaging/internal';
import type { CommandContext } from './context.ts';
import type { Handling } from './handling.ts';

/** The one handler of a command. */
export interface CommandHandler {
  readonly command: CommandType;
  readonly handle: (payload: never, context: CommandContext) => unknown;
}

/** Declares the handler of a command. It may run more than once if it loses a race. */
export function handle<Payload, Result>(
  command: CommandType<Payload, Result>,
  handler: (
    payload: Payload,
    context: CommandContext,
  ) => NoInfer<Result> | Promise<NoInfer<Result>>,
): CommandHandler {
  return { command, handle: handler };
}

/** Runs a handler, and holds its answer to the version that the sender expected. */
export async function runHandler(
  handler: CommandHandler,
  command: Command,
  context: CommandContext,
  handling: Handling,
): Promise<unknown> {
  let result: unknown;
  try {
    result = await handler.handle(command.payload as never, context);
  } catch (error) {
    // A sender who is out of date should hear that, rather than a verdict on a state unknown to it.
    if (isRefusal(error)) handling.checkVersion();
    throw error;
  }
  handling.checkSubject(command.name);
  handling.checkVersion();
  // Found out after the commit, this would report a failure for a command that took effect.
  const { error } = encode(command.type.result, result);
  if (error) throw new TypeError(`The result of ${command.name} is not valid. ${error.message}`);
  return result;
}
