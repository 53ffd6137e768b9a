/** Undoes a registration. Calling it again does nothing. */
export type Unregister = () => void;

/** Wraps a step. It may change the message, refuse it, or change the result. */
export type Interceptor<M, Context = undefined, Result = unknown> = (
  message: M,
  next: (message: M) => Promise<Result>,
  context: Context,
) => Promise<Result>;

/** A list that can change while it is being walked: each walk sees it as it was at the start. */
export class Registry<Item> {
  #entries: readonly { item: Item }[] = [];
  items: readonly Item[] = [];

  add(item: Item): Unregister {
    const entry = { item };
    this.#replace([...this.#entries, entry]);
    return () => this.#replace(this.#entries.filter((other) => other !== entry));
  }

  #replace(entries: readonly { item: Item }[]): void {
    this.#entries = entries;
    this.items = entries.map(({ item }) => item);
  }
}

/** Interceptors around one step. The first registered is the outermost. */
export class Interceptors<M, Context = undefined, Result = unknown> extends Registry<
  Interceptor<M, Context, Result>
> {
  run(message: M, context: Context, step: (message: M) => Promise<Result>): Promise<Result> {
    const { items } = this;
    if (items.length === 0) return step(message);
    const from = async (index: number, current: M): Promise<Result> => {
      const interceptor = items[index];
      if (!interceptor) return step(current);
      return interceptor(current, (changed) => from(index + 1, changed), context);
    };
    return from(0, message);
  }
}
