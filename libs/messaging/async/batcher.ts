/** A request that waits in a `Batcher`. */
export interface Waiting<Request, Answer> {
  readonly request: Request;
  readonly resolve: (answer: Answer) => void;
  readonly reject: (error: unknown) => void;
}

/** How a `Batcher` forms and serves its batches. */
export interface BatcherOptions<Request, Answer> {
  /** Makes the test for a new batch: may this request join it? The first always does. */
  readonly admission: () => (request: Request) => boolean;
  /** Answers each request of the batch, in order. */
  readonly serve: (batch: readonly Request[]) => Promise<readonly Answer[]>;
  /** Given the error of a failed batch, the one for those still waiting, if they should fail too. */
  readonly shed?: (error: unknown) => Error | undefined;
}

/**
 * Keeps one batch in flight and gathers the next meanwhile. There is no timer: a lone request
 * leaves at the end of the current turn of the event loop, and batches grow with the load.
 */
export class Batcher<Request, Answer> {
  readonly #options: BatcherOptions<Request, Answer>;
  #waiting: Waiting<Request, Answer>[] = [];
  #busy = false;

  constructor(options: BatcherOptions<Request, Answer>) {
    this.#options = options;
  }

  submit(request: Request): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject });
      if (this.#busy) return;
      this.#busy = true;
      setImmediate(() => void this.#drain());
    });
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const batch = this.#take();
      try {
        const answers = await this.#options.serve(batch.map(({ request }) => request));
        batch.forEach(({ resolve }, index) => resolve(answers[index] as Answer));
      } catch (error) {
        for (const { reject } of batch) reject(error);
        const shedWith = this.#options.shed?.(error);
        if (shedWith) for (const { reject } of this.#waiting.splice(0)) reject(shedWith);
      }
    }
    this.#busy = false;
  }

  #take(): Waiting<Request, Answer>[] {
    const admits = this.#options.admission();
    const batch: Waiting<Request, Answer>[] = [];
    const later: Waiting<Request, Answer>[] = [];
    for (const waiting of this.#waiting) {
      (admits(waiting.request) || batch.length === 0 ? batch : later).push(waiting);
    }
    this.#waiting = later;
    return batch;
  }
}
