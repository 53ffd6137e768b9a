import type { Reply } from '#commands';
import type { Database } from '#database';
import type { EventStore, Units } from '#event-store';
import type { Command, Message, UnitOfWork } from '#messaging';
import { Batcher, backgroundMessage, holder } from '#messaging/internal';
import { removeMessages } from './removal.ts';
import type { SagaInbox } from './saga-inbox.ts';

/** What a saga's command has come to. The command's id is that of its row. */
export interface Answer {
  readonly sagaId: string;
  readonly command: Command;
  readonly reply: Reply;
}

/** What replies are delivered with. */
export interface ReplyParts {
  readonly database: Database;
  readonly store: EventStore;
  readonly units: Units;
  readonly sagas: () => SagaInbox;
}

/** Runs a message's own unit of work to its end, within the share of connections that `owner` has. */
export type RunAlone = (
  owner: string,
  message: Message,
  work: (unit: UnitOfWork) => Promise<unknown>,
) => Promise<unknown>;

/** What replies that share a transaction put up with, before they go alone. */
const SHARED_TIMEOUTS = { stepsMs: 1000, lockMs: 50 };

/** Gives the sagas of one kind their replies: in one transaction, if several are ready at once. */
export class Replies {
  readonly #saga: string;
  readonly #parts: ReplyParts;
  readonly #runAlone: RunAlone;
  readonly #together = new Batcher<Answer, boolean>({
    serve: (answers) => this.#tryTogether(answers),
  });

  constructor(saga: string, parts: ReplyParts, alone: RunAlone) {
    this.#saga = saga;
    this.#parts = parts;
    this.#runAlone = alone;
  }

  async deliver(answer: Answer): Promise<void> {
    if (await this.#together.submit(answer)) return;
    await this.#runAlone(this.#saga, answer.command, (unit) => this.#give(unit, [answer]));
  }

  // A failure here is not reported. Each reply is then delivered by itself, and the one that is to
  // blame fails again.
  async #tryTogether(answers: readonly Answer[]): Promise<boolean[]> {
    const { units, database, sagas } = this.#parts;
    const work = async (unit: UnitOfWork) => {
      unit.set(holder, this.#saga);
      const limit = database.executeIn(unit)(`set local lock_timeout = ${SHARED_TIMEOUTS.lockMs}`);
      return (await Promise.all([limit, this.#give(unit, answers)]))[1];
    };
    if (answers.length === 1 || !sagas().isQuick(this.#saga)) return answers.map(() => false);
    const given = await units
      .run(backgroundMessage('Replies'), work, { timeoutMs: SHARED_TIMEOUTS.stepsMs })
      .catch((): Answer[] => []);
    return answers.map((answer) => given.includes(answer));
  }

  // A command's row is deleted in the transaction that handles its reply. If it is gone already,
  // another node has done that.
  async #give(unit: UnitOfWork, answers: readonly Answer[]): Promise<Answer[]> {
    const { database, store, sagas } = this.#parts;
    const sagaIds = answers.map(({ sagaId }) => sagaId);
    const open = await sagas().open(unit, this.#saga, sagaIds);
    const free = answers.filter(({ sagaId }) => !open.busy.includes(sagaId));
    const ids = free.map(({ command }) => command.id);
    const removed = await removeMessages(database.executeIn(unit), store, ids);
    for (const { sagaId, command, reply } of free) {
      // Taken out of the set, so that a reply which is here twice is given once.
      if (removed.delete(command.id)) await open.receiveReply(sagaId, command, reply);
    }
    return free;
  }
}
