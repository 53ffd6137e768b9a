import type { Due, Scope } from '#commands';
import { newId, UnitOfWork } from '#messaging/internal';
import type { Command, Message, NewEvent, Storage } from '#messaging/internal';
import { checkSchedule, type SagaTimetable } from '#scheduling/internal';

/** A message that waits in a fixture. */
export interface Appointment {
  readonly id: string;
  readonly message: Command | NewEvent;
  readonly atMs: number;
  readonly scope: Scope | undefined;
}

const nowhere: Storage = {
  prepare: () => undefined,
  commit: () => undefined,
  report(error) {
    throw error;
  },
};

/** Runs `work` in a unit of work that stores nothing. */
export function inUnit<Result>(
  message: Message,
  work: (unit: UnitOfWork) => Promise<Result>,
): Promise<Result> {
  return UnitOfWork.run(message, nowhere, work);
}

/** A fixture's timetable: lists, and a clock that only the test moves. */
export class Calendar implements SagaTimetable {
  nowMs = Date.now();
  /** Soonest first. */
  appointments: Appointment[] = [];
  readonly sent: { command: Command; scope: Scope }[] = [];

  schedule(unit: UnitOfWork, message: Command | NewEvent, due: Due, scope?: Scope): string {
    checkSchedule(message, due, scope);
    const atMs = 'at' in due ? due.at.getTime() : this.nowMs + due.afterMs;
    const id = newId();
    unit.on('afterCommit', () => {
      this.appointments = [...this.appointments, { id, message, atMs, scope }].sort(
        (a, b) => a.atMs - b.atMs,
      );
    });
    return id;
  }

  enqueue(unit: UnitOfWork, command: Command, scope: Scope): void {
    unit.on('afterCommit', () => this.sent.push({ command, scope }));
  }

  cancel(unit: UnitOfWork, id: string): void {
    this.#remove(unit, (appointment) => appointment.id === id);
  }

  cancelAll(unit: UnitOfWork, name: string, owner?: Scope): void {
    if (!owner) throw new Error(`Load an entity before cancelling its ${name}.`);
    this.#remove(unit, ({ message, scope }) => message.name === name && isSame(scope, owner));
  }

  cancelDeadlines(unit: UnitOfWork, owner: Scope): void {
    this.#remove(unit, ({ message, scope }) => isDeadline(message) && isSame(scope, owner));
  }

  #remove(unit: UnitOfWork, which: (appointment: Appointment) => boolean): void {
    unit.on(
      'afterCommit',
      () => (this.appointments = this.appointments.filter((one) => !which(one))),
    );
  }
}

function isSame(one: Scope | undefined, other: Scope | undefined): boolean {
  return one?.type === other?.type && one?.id === other?.id;
}

export function isDeadline(message: Command | NewEvent): message is Command {
  return message.kind === 'command' && message.type.isDeadline;
}
