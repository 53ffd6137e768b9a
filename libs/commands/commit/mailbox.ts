import { Bulkhead, unavailable, type Leave } from '#messaging/internal';
import type { PendingState } from './round.ts';

/** A node's mailboxes: for each entity in use, the commands that want it, in order of arrival. */
export class Mailboxes {
  /** Bounds the commands that wait behind another, so that one entity cannot use up a node's room for commands. */
  readonly room: Bulkhead;
  /** A mailbox is a linked list of turns. This has the last of each, by the entity's key. */
  readonly last = new Map<string, Turn>();

  constructor(size: number) {
    this.room = new Bulkhead(size);
  }
}

/**
 * A command's place in the mailbox of one entity, which it keeps through all its attempts. It may
 * decide when it is first, or when the command just before it is the last of an open round.
 */
export class Turn {
  /** The most commands that it may share a round with, itself included. */
  largestRound = Infinity;
  readonly #mailboxes: Mailboxes;
  #key: string | undefined;
  #before: Turn | undefined;
  #after: Turn | undefined;
  #leaveRoom: Leave | undefined;
  #handedOn: PendingState | undefined;
  #waiting: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #ended = false;

  constructor(mailboxes: Mailboxes) {
    this.#mailboxes = mailboxes;
  }

  /**
   * Joins an entity's mailbox, and gives a promise if the command must wait. A command joins only
   * the first mailbox that it asks for, so two commands never wait for each other.
   */
  waitFor(key: string): Promise<void> | undefined {
    if (this.#key === undefined && !this.#ended) this.#join(key);
    if (this.#key !== key || this.#mayDecide()) return undefined;
    return (this.#waiting ??= new Promise((resolve) => (this.#wake = resolve)));
  }

  isFor(key: string): boolean {
    return this.#key === key && !this.#ended;
  }

  /** What the command before this one has left the entity as, while its round can be joined. */
  get pending(): PendingState | undefined {
    const pending = this.#before ? this.#before.#handedOn : undefined;
    const isOpen = pending && pending.round.latest === pending;
    return isOpen && pending.round.members < this.largestRound ? pending : undefined;
  }

  /** Lets the next command decide on this one's pending state. False if none was waiting that can. */
  handOn(pending: PendingState): boolean {
    this.#handedOn = pending;
    return this.#after !== undefined && this.#after.#wakeIfDue();
  }

  /** Leaves the mailbox. */
  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    const [key, before, after] = [this.#key, this.#before, this.#after];
    if (key === undefined) return;
    if (before) before.#after = after;
    if (after) after.#before = before;
    else if (before) this.#mailboxes.last.set(key, before);
    else this.#mailboxes.last.delete(key);
    // A Map's discarded tables keep their entries until a full collection. Unless this turn lets go of
    // its round, every command's events would stay alive that long, which slows each minor collection.
    this.#before = this.#after = this.#handedOn = undefined;
    this.#leaveRoom?.();
    this.#wakeIfDue();
    if (after) after.#wakeIfDue();
  }

  #join(key: string): void {
    const { last, room } = this.#mailboxes;
    const before = last.get(key);
    if (before) {
      this.#leaveRoom = room.tryEnter(key);
      if (!this.#leaveRoom) {
        const [name] = key.split('\n', 1);
        throw unavailable('overload', `Too many commands are waiting for this ${name}.`);
      }
      before.#after = this;
    }
    this.#key = key;
    this.#before = before;
    last.set(key, this);
  }

  #mayDecide(): boolean {
    return !this.#before || this.pending !== undefined;
  }

  #wakeIfDue(): boolean {
    if (!this.#wake || !this.#mayDecide()) return false;
    this.#wake();
    this.#waiting = this.#wake = undefined;
    return true;
  }
}
