import type { Due, Scope } from '#commands';
import { checkOptions, FrameworkError, type Command, type NewEvent } from '#messaging/internal';

const LATEST = Date.UTC(9999, 0);

/** Throws if a message has no valid time, or is a deadline with nowhere to come back to. */
export function checkSchedule(message: Command | NewEvent, due: Due, scope?: Scope): void {
  if (message.kind === 'command' && message.type.isDeadline && !scope) {
    throw new Error(`Load an entity before scheduling ${message.name}.`);
  }
  checkOptions(`The time of ${message.name}`, due, ['at', 'afterMs']);
  const ms = 'at' in due ? due.at.getTime() : Date.now() + due.afterMs;
  if (!(ms >= 0 && ms < LATEST)) {
    throw new FrameworkError('invalid-request', `${message.name} is due at no valid time.`);
  }
}
