import type { Reply } from '#commands';
import type { Command, CommandType, UnitOfWork } from '#messaging';

/** Sagas of one kind, locked for one unit of work. One that has ended ignores what it is given. */
export interface OpenSagas {
  /** The ids of those that were not waited for. */
  readonly busy: readonly string[];
  receiveDeadline(id: string, deadline: Command): Promise<void>;
  receiveReply(id: string, command: Command, reply: Reply): Promise<void>;
}

/** What the scheduler needs of sagas. The sagas lib provides it. */
export interface SagaInbox {
  deadlineOf(saga: string, name: string): CommandType | undefined;
  /** Every deadline that some saga handles. */
  deadlines(): { saga: string; type: CommandType }[];
  /** Whether this kind's steps may share a transaction. */
  isQuick(saga: string): boolean;
  /** Locks sagas. It waits for a single one; of several, it leaves out those that are locked. */
  open(unit: UnitOfWork, saga: string, ids: readonly string[]): Promise<OpenSagas>;
}
