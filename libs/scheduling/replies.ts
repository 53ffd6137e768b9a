import type { Reply } from '#commands';
import type { Database } from '#database';
import type { EventStore, Units } from '#event-store';
import { Batcher, chore, type Command, type UnitOfWork } from '#messaging/internal';
import { removeMessages } from './removal.ts';
import type { SagaInbox } from './saga-inbox.ts';

/** What a saga's command has come to. The command's id is that of its row. */
export interface Answer {
  readonly saga: string;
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
  readonly timeoutMs: number;
}

/** How long one saga's slow step may hold up the replies to others. */
const TOGETHER_MS = 1000;

/** Gives sagas the replies to their commands: in one transaction, if several are ready at once. */
export class Replies {
  readonly #parts: ReplyParts;
  readonly #together = new Batcher<Answer, boolean>({
    admission: () => {
      let saga: string | undefined;
      return (answer) => answer.saga === (saga ??= answer.saga);
    },
    serve: (answers) => this.#tryTogether(answers),
  });

  constructor(parts: ReplyParts) {
    this.#parts = parts;
  }

  async deliver(answer: Answer): Promise<void> {
    if (await this.#together.submit(answer)) return;
    const { units, timeoutMs } = this.#parts;
    await units.persist(answer.command, (unit) => this.#give(unit, [answer], true), { timeoutMs });
  }

  // It waits for no lock, and explains no failure. Whatever is left over then goes alone.
  async #tryTogether(answers: readonly Answer[]): Promise<boolean[]> {
    if (answers.length === 1) return [false];
    const work = (unit: UnitOfWork) => this.#give(unit, answers, false);
    const given = await this.#parts.units
      .run(chore('Replies'), work, { timeoutMs: TOGETHER_MS })
      .catch((): Answer[] => []);
    return answers.map((answer) => given.includes(answer));
  }

  // A row goes in the transaction that handles it. If it has gone already, so has the need.
  async #give(unit: UnitOfWork, answers: readonly Answer[], waits: boolean): Promise<Answer[]> {
    const { database, store, sagas } = this.#parts;
    const sagaIds = answers.map(({ sagaId }) => sagaId);
    const open = await sagas().open(unit, (answers[0] as Answer).saga, sagaIds, waits);
    const free = answers.filter(({ sagaId }) => !open.busy.includes(sagaId));
    const ids = free.map(({ command }) => command.id);
    const removed = await removeMessages(database.executeIn(unit), store, ids);
    for (const { sagaId, command, reply } of free) {
      if (removed.has(command.id)) await open.receiveReply(sagaId, command, reply);
    }
    return free;
  }
}
