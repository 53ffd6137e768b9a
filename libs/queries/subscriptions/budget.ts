import type { Envelope } from './topic.ts';

const MOST_BYTES = 64 * 1024 * 1024;
/** What an update takes besides its text, and what each buffer takes to refer to it. */
const ENVELOPE_BYTES = 256;
const REFERENCE_BYTES = 8;

/** The memory that an update may take. A string has up to two bytes for each character. */
export function bytesOf({ body }: Envelope): number {
  return ENVELOPE_BYTES + body.length * 2;
}

/** What a budget needs of a buffer. */
export interface Budgeted {
  readonly bytes: number;
  readonly ended: boolean;
  /** Must release at least one update. */
  shed(): void;
}

/** Bounds the memory of all of a node's subscriber buffers. An update that several hold counts once. */
export class BufferBudget {
  readonly #references = new Map<Envelope, number>();
  readonly #buffers = new Set<Budgeted>();
  #bytes = 0;

  hold(buffer: Budgeted, envelope: Envelope): void {
    const references = this.#references.get(envelope) ?? 0;
    this.#references.set(envelope, references + 1);
    this.#bytes += REFERENCE_BYTES + (references === 0 ? bytesOf(envelope) : 0);
    this.#buffers.add(buffer);
  }

  /** The buffer's own `bytes` must be without the update already. */
  release(buffer: Budgeted, envelope: Envelope): void {
    const references = (this.#references.get(envelope) ?? 1) - 1;
    if (references === 0) this.#references.delete(envelope);
    else this.#references.set(envelope, references);
    this.#bytes -= REFERENCE_BYTES + (references === 0 ? bytesOf(envelope) : 0);
    if (buffer.bytes === 0) this.#buffers.delete(buffer);
  }

  /**
   * Takes the excess from the subscribers that are furthest behind, so that those who keep up stay.
   * Subscriptions that have ended go first: nobody may ever read what they hold.
   */
  enforce(): void {
    const rankOf = ({ bytes, ended }: Budgeted) => bytes + (ended ? MOST_BYTES : 0);
    if (this.#bytes <= MOST_BYTES) return;
    for (const buffer of [...this.#buffers].sort((a, b) => rankOf(b) - rankOf(a))) {
      if (this.#bytes > MOST_BYTES) buffer.shed();
    }
    this.enforce();
  }
}
