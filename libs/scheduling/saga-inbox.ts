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
  /** Locks sagas. Unless it `waits`, it leaves out those that another has locked. */
  open(unit: UnitOfWork, saga: string, ids: readonly string[], waits: boolean): Promise<OpenSagas>;
}
