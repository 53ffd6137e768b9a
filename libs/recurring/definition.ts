import {
  checkChoice,
  checkName,
  checkOptions,
  FrameworkError,
  messageOf,
} from '#messaging/internal';
import type { Command } from '#messaging';
import { calendarOf, type Next } from './calendar.ts';

/** What a recurring command is declared with. */
export interface RecurringOptions {
  /** Minute, hour, day of the month, month and day of the week. A sixth field in front is the second. */
  readonly cron: string;
  /** An IANA name, such as `Europe/Berlin` or `UTC`. */
  readonly timeZone: string;
  /** The command for the occurrence at this time. It is also called once at start, as a check. */
  readonly command: (occurrence: Date) => Command;
  /** Which of several occurrences that are overdue are sent: `all`, in order, unless given. */
  readonly missed?: 'all' | 'latest';
  /** The read models that its handler asks. An occurrence waits until they have caught up. */
  readonly reads?: readonly { readonly name: string }[];
}

/** A command that is sent by a calendar, once for each occurrence. */
export interface Recurring extends Required<Omit<RecurringOptions, 'reads'>> {
  readonly name: string;
  readonly reads: readonly string[];
  /** The first occurrence after this time, if there is one. */
  readonly next: (after: Date) => Date | undefined;
}

/** Declares a recurring command. List it in a feature's `recurring`. */
export function defineRecurring(name: string, options: RecurringOptions): Recurring {
  checkOptions(name, options, ['cron', 'timeZone', 'command', 'missed', 'reads']);
  const { cron, timeZone, command, missed = 'all' } = options;
  const unfit = (fault: string) => new FrameworkError('invalid-definition', `${name} ${fault}`);
  checkChoice(name, 'missed', missed, ['all', 'latest']);
  if (!isTimeZone(timeZone)) {
    const given = JSON.stringify(timeZone);
    throw unfit(`has the time zone ${given}. Give an IANA name, such as Europe/Berlin or UTC.`);
  }
  let next: Next;
  try {
    next = calendarOf(cron, timeZone);
  } catch (error) {
    throw unfit(`has the cron expression ${JSON.stringify(cron)}. ${messageOf(error)}`);
  }
  if (!next(new Date(0))) {
    throw unfit(`has the cron expression ${JSON.stringify(cron)}, which never recurs.`);
  }
  const reads = options.reads?.map((model) => model.name) ?? [];
  return { name: checkName(name), cron, timeZone, command, missed, reads, next };
}

function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return typeof timeZone === 'string';
  } catch {
    return false;
  }
}
