import type { Due, Scope } from '#commands';
import { correlate, FrameworkError, newId, withMetadata } from '#messaging/internal';
import type { Clock, Command, Message, MessageType, NewEvent, UnitOfWork } from '#messaging';
import type { SagaTimetable } from '#scheduling/internal';
import { logFor, type Logger } from '#telemetry/internal';
import { associationOf, type AssociationValue } from './association.ts';

/** What a saga's handler can do. All of it commits with the saga's new state, or none of it. */
export interface SagaContext {
  readonly sagaId: string;
  /** The event or the deadline that is being handled, or the command that has been answered. */
  readonly message: Message;
  readonly log: Logger;
  readonly clock: Clock;
  /** Sends a command after the commit. A saga's commands arrive in order, and take effect once. */
  readonly send: (command: Command) => void;
  /** Schedules a deadline of this saga, a command or an event. Gives an id for `cancel`. */
  readonly schedule: (message: Command | NewEvent, due: Due) => string;
  /** Cancels one scheduled message. Nothing happens if it has fired or is gone. */
  readonly cancel: (id: string) => void;
  /** Cancels all messages of this name that this saga has scheduled. */
  readonly cancelAll: (type: MessageType) => void;
  /** Lets events with this value find the saga too. */
  readonly associate: (key: string, value: AssociationValue) => void;
  readonly dissociate: (key: string, value: AssociationValue) => void;
  /** Ends the saga and cancels its deadlines. The commands that it has sent still arrive. */
  readonly end: () => void;
}

/** A saga between two messages. */
export interface SagaInstance {
  readonly id: string;
  /** Its sequence: the association that started it, or else where that event was parked. */
  readonly origin: string;
  readonly state: unknown;
  readonly associations: readonly string[];
  /** Of its first step, which later steps link to. */
  readonly traceparent?: string;
}

/** A saga that has yet to take its first step. */
export function newSaga(association: string, origin: string = association): SagaInstance {
  return { id: newId(), origin, state: undefined, associations: [association] };
}

/** What a saga does about one message. It returns the new state, or nothing to keep the old. */
export type Step = (state: unknown, context: SagaContext) => unknown;

/** What a step is run with. */
export interface StepSetting {
  readonly definition: {
    readonly name: string;
    readonly options: { readonly sequential?: boolean };
    readonly rules: { isUniqueKey(key: string): boolean };
  };
  readonly message: Message;
  readonly unit: UnitOfWork;
  readonly timetable: SagaTimetable;
  readonly log: Logger;
}

/** Runs one step of a saga, and gives what it has become; undefined if it has ended. */
export async function runStep(
  step: Step,
  { id, origin, state, associations }: SagaInstance,
  { definition, message, unit, timetable, log }: StepSetting,
): Promise<SagaInstance | undefined> {
  const { name: saga, options, rules } = definition;
  const scope: Scope = { kind: 'saga', type: saga, id };
  const associated = new Set(associations);
  const outgoing = <M extends Message>(sent: M) =>
    withMetadata(correlate(sent, message), { saga, sagaId: id, sagaStep: message.name });
  const fate = { ended: false };
  const next: unknown = await step(state, {
    sagaId: id,
    message,
    clock: unit.clock,
    get log() {
      return logFor(log, message).child({ saga, saga_id: id });
    },
    send: (command) => timetable.enqueue(unit, outgoing(command), scope),
    schedule: (scheduled, due) => timetable.schedule(unit, outgoing(scheduled), due, scope),
    cancel: (scheduledId) => timetable.cancel(unit, scheduledId),
    cancelAll: ({ name }) => timetable.cancelAll(unit, name, scope),
    associate(key, value) {
      const association = associationOf(key, value);
      const isOwn = association === origin || associations.includes(association);
      const races = !isOwn && rules.isUniqueKey(key) && !options.sequential;
      if (races) throw needsOneSequence(saga, key);
      associated.add(association);
    },
    dissociate: (key, value) => void associated.delete(associationOf(key, value)),
    end: () => void (fate.ended = true),
  });
  if (!fate.ended) return { id, origin, state: next ?? state, associations: [...associated] };
  timetable.cancelDeadlines(unit, scope);
  return undefined;
}

function needsOneSequence(saga: string, key: string): FrameworkError {
  return new FrameworkError(
    'invalid-definition',
    `${saga} is started by ${key}, so a further ${key} could race a start in another segment. ` +
      'Declare it with `sequential: true`, or associate it by another key.',
  );
}
