import type { Command, Principal, UnitOfWork } from '#messaging';
import type { Addressing } from './handling.ts';
import type { Reply } from './reply.ts';

/** How a command is sent. */
export interface SendOptions extends Addressing {
  /** A repeat with this key, by the same principal, gets the first outcome and changes nothing. */
  readonly idempotencyKey?: string;
  /** Names a part of the service that owns the key, and keeps its outcome until it releases it. @internal */
  readonly keptFor?: string;
  readonly principal?: Principal;
  /** Handles the command in a unit nested in this one. */
  readonly unit?: UnitOfWork;
}

/** What code that sends commands needs of the bus. */
export interface CommandGateway {
  /** The command's result. A rejection is thrown as itself. */
  send<Result>(command: Command<unknown, Result>, options?: SendOptions): Promise<Result>;
  /** The command's result or refusal, with its position and version. Other errors are thrown. */
  dispatch<Result>(
    command: Command<unknown, Result>,
    options?: SendOptions,
  ): Promise<Reply<Result>>;
}
