import { MessageStream, type StreamContext } from '#messaging';

/** An entry of a subscription's single stream. */
export type Notice<Result, Update> =
  | { readonly kind: 'initial'; readonly value: Result }
  | { readonly kind: 'update'; readonly value: Update };

/** A query's result and its later changes. Use `initial` and `updates`, or else `all`. */
export class Subscription<Result, Update> {
  /** Those that the initial result already holds, once it has been fetched, are left out. */
  readonly updates: MessageStream<Update>;
  readonly #fetch: () => Promise<Result>;
  #initial: Promise<Result> | undefined;

  constructor(fetch: () => Promise<Result>, updates: MessageStream<Update>) {
    this.#fetch = fetch;
    this.updates = updates;
  }

  /** Fetched when first asked for. If it fails, the updates go on. */
  initial(): Promise<Result> {
    return (this.#initial ??= this.#fetch());
  }

  /** The initial result and then the updates, as one stream. */
  all(): MessageStream<Notice<Result, Update>>;
  all<T>(map: (notice: Notice<Result, Update>, context: StreamContext) => T): MessageStream<T>;
  all(
    map = (notice: Notice<Result, Update>, _: StreamContext): unknown => notice,
  ): MessageStream<unknown> {
    const first = async function* (initial: () => Promise<Result>) {
      yield { kind: 'initial', value: await initial() } as const;
    };
    return MessageStream.from(first(() => this.initial()))
      .map(map)
      .concat(this.updates.map((value, context) => map({ kind: 'update', value }, context)));
  }

  close(): void {
    this.updates.close();
  }
}
