import { setImmediate } from 'node:timers/promises';

interface Group<Request, Answer> {
  readonly requests: [Request, ...Request[]];
  readonly answer: Promise<Answer>;
}

/**
 * Serves the requests that come together under one key with one call, whose answer they all get.
 * Unlike the batches of a `Batcher`, groups do not wait for each other.
 */
export class Groups<Request, Answer> {
  readonly #serve: (requests: readonly [Request, ...Request[]]) => Promise<Answer>;
  readonly #gather: () => Promise<void>;
  readonly #open = new Map<string | number, Group<Request, Answer>>();

  /** A group can be joined until `gather` resolves: by default, for the rest of the event loop's turn. */
  constructor(
    serve: (requests: readonly [Request, ...Request[]]) => Promise<Answer>,
    gather: () => Promise<void> = () => setImmediate(),
  ) {
    this.#serve = serve;
    this.#gather = gather;
  }

  join(key: string | number, request: Request): Promise<Answer> {
    const open = this.#open.get(key);
    open?.requests.push(request);
    if (open) return open.answer;
    const requests: [Request] = [request];
    const answer = this.#gather().then(() => {
      this.#open.delete(key);
      return this.#serve(requests);
    });
    this.#open.set(key, { requests, answer });
    return answer;
  }
}
