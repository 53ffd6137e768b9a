import { context, type Context } from '@opentelemetry/api';
import { withMetadata, type Message, type Metadata } from '#messaging/internal';
import { contextOf, metadataOf } from './propagation.ts';
import type { Span } from './span-factory.ts';

/**
 * Stands for a span of a trace that is not sampled. Nobody will see such a span, so it has no id of
 * its own: it passes its parent's context on, which keeps the work inside it from starting a trace.
 */
export class UnsampledSpan implements Span {
  readonly sampledTraceId = undefined;
  readonly #parent: Metadata;
  #active: Context | undefined;

  constructor(parent: Metadata) {
    this.#parent = parent;
  }

  get context(): Metadata {
    return metadataOf(this.#context);
  }

  setAttributes(): void {
    // An unsampled span is never exported, so its attributes are not kept.
  }

  propagate<M extends Message>(message: M): M {
    return message.metadata === this.#parent ? message : withMetadata(message, this.context);
  }

  within<Result>(work: () => Result): Result {
    return context.with(this.#context, work);
  }

  around<Result>(work: () => Result): Result {
    return this.within(work);
  }

  end(): void {
    // No span was started in the SDK, so there is none to end.
  }

  get #context(): Context {
    return (this.#active ??= contextOf(this.#parent));
  }
}
