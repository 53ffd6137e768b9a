import type { Message, Metadata, Unregister } from '#messaging';

/** The attributes of a span. */
export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

/** A name, or a way to compute it only if a span is made. It must hold no id. */
export type SpanName = string | (() => string);

/** Adds attributes to the dispatch and handler spans of each message. */
export type AttributeProvider = (message: Message) => Attributes;

/** What any span can be given. */
export interface SpanOptions {
  readonly kind?: 'internal' | 'server' | 'client';
  /** Called only if the span is sampled. */
  readonly attributes?: () => Attributes;
  /** Other traces that this work relates to, each as the metadata that carries it. */
  readonly links?: readonly Metadata[];
}

/** A piece of traced work that has started. */
export interface Span {
  /** W3C trace context that makes this span the parent; empty when nothing is traced. */
  readonly context: Metadata;
  /** The trace's id, if the trace is being exported. */
  readonly sampledTraceId: string | undefined;
  setAttributes(attributes: Attributes): void;
  /** A copy of the message whose metadata makes this span the parent of its handling. */
  propagate<M extends Message>(message: M): M;
  /** Runs `work` with this span active, so that other instrumentation finds its parent. */
  within<Result>(work: () => Result): Result;
  /** Runs `work` with this span active, and ends the span when the work or its promise ends. */
  around<Result>(work: () => Result): Result;
  /** Ends the span. An error fails it, unless it is a refusal, a cancellation or a step's lost race. */
  end(error?: unknown): void;
}

/** Makes every span. Parents travel in message metadata, so batched work cannot mix traces up. */
export interface SpanFactory {
  /** Starts a new trace, for work that no request waits for. */
  root(name: SpanName, options?: SpanOptions): Span;
  /** A request from outside: a child of the caller's span if there is one, or a new trace. */
  incoming(name: SpanName, caller: Metadata, options?: SpanOptions): Span;
  /** The sending of a message, named `<operation> <message name>`. */
  dispatch(operation: string, message: Message, options?: SpanOptions): Span;
  /** The handling of a message: in its trace or, when `linked`, in a new one that links to it. */
  handler(operation: string, message: Message, options?: SpanOptions & { linked?: boolean }): Span;
  /** A step of other work. No span is made unless `parent` carries a trace. */
  internal(name: SpanName, parent: Metadata, options?: SpanOptions): Span;
  /** Adds the provider's attributes to each dispatch and handler span from now on. */
  addAttributeProvider(provider: AttributeProvider): Unregister;
  /** Keeps errors' messages out of the spans of steps, which end before personal values are taken out of those. @internal */
  withholdFromSteps?(): void;
  /** The span that another instrumentation has made for the request at hand. @internal */
  instrumented?(route: string | undefined): Span | undefined;
}

/** The span that records nothing. */
export const noSpan: Span = {
  context: Object.freeze({}),
  sampledTraceId: undefined,
  setAttributes: () => undefined,
  propagate: (message) => message,
  within: (work) => work(),
  around: (work) => work(),
  end: () => undefined,
};

/** The factory that records nothing, and allocates nothing. */
export const noSpans: SpanFactory = {
  root: () => noSpan,
  incoming: () => noSpan,
  dispatch: () => noSpan,
  handler: () => noSpan,
  internal: () => noSpan,
  addAttributeProvider: () => () => undefined,
};
