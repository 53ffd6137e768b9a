/** The bytes that the windows of all of a node's processors aim to stay within. */
const NODE_BYTES = 32 * 1024 * 1024;
const LARGEST_WINDOW = 4 * 1024 * 1024;
const SMALLEST_WINDOW = 64 * 1024;

/**
 * Sizes the windows in which a node's processors read the log: the more is held, the smaller the
 * next. Nobody waits for room, since a processor whose handlers hang would never give any back.
 */
export class WindowBudget {
  readonly #readers: (() => number)[] = [];
  #promised = 0;

  /** Counts what a reader holds, from now on. */
  add(heldBytes: () => number): void {
    this.#readers.push(heldBytes);
  }

  /** Runs `read` with the size that its window may have, and counts that as held meanwhile. */
  async grant<Result>(read: (bytes: number) => Promise<Result>): Promise<Result> {
    const held = this.#readers.reduce((sum, heldBytes) => sum + heldBytes(), this.#promised);
    const bytes = Math.round(
      Math.max(SMALLEST_WINDOW, Math.min(LARGEST_WINDOW, (NODE_BYTES - held) / 4)),
    );
    this.#promised += bytes;
    try {
      return await read(bytes);
    } finally {
      this.#promised -= bytes;
    }
  }
}
