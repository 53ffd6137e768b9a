import { AsyncResource } from 'node:async_hooks';

interface Waiting<Request, Answer> {
  readonly request: Request;
  readonly resolve: (answer: Answer) => void;
  readonly reject: (error: unknown) => void;
}

/** How a `Batcher` forms and serves its batches. */
export interface BatcherOptions<Request, Answer> {
  /** Makes the test for a new batch: may this request join it? The first always does. Without it, all do. */
  readonly admission?: () => (request: Request) => boolean;
  /** Answers each request of the batch, in order. */
  readonly serve: (batch: readonly Request[]) => Promise<readonly Answer[]>;
  /** Requests for which this is true have batches of their own, which the others do not wait for. */
  readonly mayBeSlow?: ((request: Request) => boolean) | undefined;
  /**
   * Whether a batch that failed with this error had no effect, and one request may be to blame.
   * It is then served again in halves, until that request fails alone.
   */
  readonly splitsOn?: (error: unknown) => boolean;
  /**
   * Like `splitsOn`, for an error that takes long to come. Each request is then served again by
   * itself, and later batches do not wait for them.
   */
  readonly scattersOn?: (error: unknown) => boolean;
  /** Given the error of a failed batch, the one for those still waiting, if they should fail too. */
  readonly shed?: (error: unknown) => Error | undefined;
}

/**
 * Keeps one batch in flight and gathers the next meanwhile. There is no timer: a lone request
 * leaves at the end of the current turn of the event loop, and batches grow with the load.
 */
export class Batcher<Request, Answer> {
  readonly #options: BatcherOptions<Request, Answer>;
  // A batch is nobody's own, so it must not run in the context (and trace) of its first request.
  readonly #start = AsyncResource.bind(() => void this.#drain());
  readonly #slowLane: Batcher<Request, Answer> | undefined;
  #waiting: Waiting<Request, Answer>[] = [];
  #busy = false;

  constructor(options: BatcherOptions<Request, Answer>) {
    this.#options = options;
    if (options.mayBeSlow) this.#slowLane = new Batcher({ ...options, mayBeSlow: undefined });
  }

  submit(request: Request): Promise<Answer> {
    if (this.#slowLane && this.#options.mayBeSlow?.(request)) return this.#slowLane.submit(request);
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, resolve, reject });
      if (this.#busy) return;
      this.#busy = true;
      setImmediate(this.#start);
    });
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) await this.#serve(this.#take());
    this.#busy = false;
  }

  async #serve(batch: readonly Waiting<Request, Answer>[]): Promise<void> {
    const { serve, splitsOn, scattersOn, shed } = this.#options;
    try {
      const answers = await serve(batch.map(({ request }) => request));
      batch.forEach(({ resolve }, index) => resolve(answers[index] as Answer));
    } catch (error) {
      if (batch.length > 1 && scattersOn?.(error)) {
        for (const waiting of batch) void this.#serve([waiting]);
        return;
      }
      if (batch.length > 1 && splitsOn?.(error)) {
        const half = Math.ceil(batch.length / 2);
        await this.#serve(batch.slice(0, half));
        await this.#serve(batch.slice(half));
        return;
      }
      for (const { reject } of batch) reject(error);
      const shedWith = shed?.(error);
      if (shedWith) for (const { reject } of this.#waiting.splice(0)) reject(shedWith);
    }
  }

  #take(): Waiting<Request, Answer>[] {
    const admits = this.#options.admission?.();
    if (!admits) return this.#waiting.splice(0);
    const batch: Waiting<Request, Answer>[] = [];
    const later: Waiting<Request, Answer>[] = [];
    for (const waiting of this.#waiting) {
      (admits(waiting.request) || batch.length === 0 ? batch : later).push(waiting);
    }
    this.#waiting = later;
    return batch;
  }
}

/** Lets callers share a read. Each gets the result of one that began after its call. */
export function sharedRead<Result>(read: () => Promise<Result>): () => Promise<Result> {
  const batcher = new Batcher<void, Result>({
    serve: async (callers) => Array<Result>(callers.length).fill(await read()),
  });
  return () => batcher.submit();
}
