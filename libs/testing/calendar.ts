import type { Due, Scope } from '#commands';
import { newId, type Command, type NewEvent, type UnitOfWork } from '#messaging';
import { checkSchedule, type SagaTimetable } from '#scheduling/internal';
import type { RoundTrip } from './round-trip.ts';
import { msAfter, type Time } from './time.ts';

/** A message that waits in a fixture. */
export interface Appointment {
  readonly id: string;
  readonly message: Command | NewEvent;
  readonly atMs: number;
  readonly scope: Scope | undefined;
}

/** Handlers that go on scheduling each other with no delay would keep a test running for ever. */
const MOST_DELIVERIES = 100_000;

/** A fixture's timetable: lists, and a clock that only the test moves. */
export class Calendar implements SagaTimetable {
  nowMs: number;
  /** Soonest first. */
  appointments: Appointment[] = [];
  readonly sent: { command: Command; scope: Scope }[] = [];

  readonly #roundTrip: RoundTrip;

  constructor(nowMs: number, roundTrip: RoundTrip) {
    this.nowMs = nowMs;
    this.#roundTrip = roundTrip;
  }

  /** Moves the clock, and stops at each message that falls due on the way to have it delivered. */
  async pass(until: number | Time, deliver: (due: Appointment) => unknown): Promise<void> {
    const endMs = msAfter(this.nowMs, until);
    for (let count = 1, next; (next = this.appointments[0]) && next.atMs <= endMs; count++) {
      if (count > MOST_DELIVERIES)
        throw new Error(`${next.message.name} is scheduled without end.`);
      this.appointments = this.appointments.slice(1);
      this.nowMs = Math.max(this.nowMs, next.atMs);
      await deliver(next);
    }
    this.nowMs = endMs;
  }

  schedule(unit: UnitOfWork, message: Command | NewEvent, due: Due, scope?: Scope): string {
    checkSchedule(message, due, scope);
    this.#checkStorable(message);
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
    this.#checkStorable(command);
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

  #checkStorable({ name, type, payload }: Command | NewEvent): void {
    this.#roundTrip.value(name, type.schema, payload);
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
