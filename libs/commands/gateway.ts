import { checkOptions, type Command, type Principal, type UnitOfWork } from '#messaging/internal';
import type { Addressing } from './handling.ts';
import type { Reply } from './reply.ts';

/** How a command is sent. */
export interface SendOptions extends Addressing {
  /** A repeat with this key, by the same principal, gets the first outcome and changes nothing. */
  readonly idempotencyKey?: string;
  /** The same key as nodes of format version 1 spell it. The outcome is kept under both. @internal */
  readonly keyAlias?: string;
  /** Names a part of the service that owns the key, and keeps its outcome until it releases it. @internal */
  readonly keptFor?: string;
  readonly principal?: Principal;
  /** Handles the command in a unit nested in this one. */
  readonly unit?: UnitOfWork;
}

const OPTIONS = ['expectedVersion', 'idempotencyKey', 'principal', 'target', 'unit'] as const;
const INTERNAL_OPTIONS = ['anyOfVersions', 'keptFor', 'keyAlias'] as const;
const TOLERATED = [...INTERNAL_OPTIONS, 'minPosition', 'signal', 'timeoutMs'];

/** The options of a query may ride along, since one object can serve both. */
export function checkSendOptions(
  options: Omit<SendOptions, (typeof INTERNAL_OPTIONS)[number]>,
): void {
  checkOptions('Sending a command', options, OPTIONS, TOLERATED);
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
