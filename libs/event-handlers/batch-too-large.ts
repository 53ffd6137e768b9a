/** Tells a worker to run its batch again with fewer events, because their rows do not fit in memory. */
export class BatchTooLarge extends Error {
  /** The fraction of them that did fit. */
  readonly fitting: number;

  constructor(fitting: number) {
    super('The batch is too large.');
    this.fitting = fitting;
  }
}
