import type { Command } from '#messaging';

/** Names come from stored metadata, which an import may have filled with anything. */
const MOST = 5000;

/** What has caused which commands on this node. Commands are not stored, so nothing else knows. */
export class Senders {
  readonly #seen = new Map<string, { sender: string; command: string }>();

  note({ name: command, metadata }: Command): void {
    const { causedBy, causationId, triggerId, saga, sagaStep } = metadata;
    if (!causedBy || this.#seen.size >= MOST) return;
    const kind = causationId === triggerId ? 'event' : 'command';
    const sender = saga && sagaStep === causedBy ? `saga ${saga}` : `${kind} ${causedBy}`;
    this.#seen.set(`${sender}\n${command}`, { sender, command });
  }

  /** Each sender is its kind, a space and its name. */
  [Symbol.iterator](): Iterator<{ sender: string; command: string }> {
    return this.#seen.values();
  }
}
