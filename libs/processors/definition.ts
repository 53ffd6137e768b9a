import {
  componentOf,
  type Component,
  type ComponentLike,
  type Handlers,
} from '#event-handlers/internal';
import { checkName, checkOptions, checkWhole, FrameworkError } from '#messaging/internal';
import type { Derived } from '#read-models/internal';
import { FINEST_MASK, type Place, type SourceFactory } from '#sources/internal';

/** How a streaming processor runs. */
export interface ProcessorOptions {
  /** How many segments it starts with: 4, unless given. Later, operators split and merge them. */
  readonly segments?: number;
  /** Where it starts when it is new: `tail`, the first event, unless given. */
  readonly startAt?: Place;
  /** The most events in one transaction: 1,000, or 5,000 for projections alone, unless given. */
  readonly batchSize?: number;
  /** For one event, or one call of a batch or replay handler: a minute, unless given. */
  readonly handlerTimeoutMs?: number;
  /** What it follows instead of the event store. */
  readonly source?: SourceFactory;
}

/** A declared processor. */
export interface ProcessorDefinition extends ProcessorOptions {
  readonly name: string;
  readonly mode: 'streaming' | 'subscribing';
  readonly components: readonly Component[];
  /** The name of its rows in the database, if not its own: each derived table has its processor. @internal */
  readonly storedName?: string | undefined;
  /** The stored name of the processor whose projections this one builds anew. @internal */
  readonly rebuilds?: string;
}

/** A processor, or a component to run on a streaming processor of its own name. */
export type ProcessorLike = ProcessorDefinition | ComponentLike;

/** Declares a processor that follows the log after the commit, at its own pace. */
export function streamingProcessor(
  name: string,
  components: readonly ComponentLike[],
  options: ProcessorOptions = {},
): ProcessorDefinition {
  checkOptions(name, options, ['segments', 'startAt', 'batchSize', 'handlerTimeoutMs', 'source']);
  const { segments = 1, batchSize = 1, handlerTimeoutMs = 1, source } = options;
  const most = source && !source.hasMarks ? 1 : FINEST_MASK + 1;
  if (!Number.isInteger(segments) || segments < 1 || segments > most) {
    throw new FrameworkError('invalid-definition', `${name} can have 1 to ${most} segments.`);
  }
  checkWhole(name, { batchSize, handlerTimeoutMs });
  const all = components.map(componentOf);
  const derived = all.find(({ storage }) => storage?.derived);
  if (derived && (all.length > 1 || (options.startAt ?? 'tail') !== 'tail')) {
    const message = `${derived.name} has a derived table, which a new shape builds from the whole log. So it needs a processor to itself, with no startAt.`;
    throw new FrameworkError('invalid-definition', message);
  }
  return { ...options, name: checkName(name), mode: 'streaming', components: all };
}

/** Declares a processor that runs in the publisher's transaction, and fails it if it fails. */
export function subscribingProcessor(
  name: string,
  components: readonly Handlers[],
): ProcessorDefinition {
  return { name: checkName(name), mode: 'subscribing', components: components.map(componentOf) };
}

/** The processor that a feature's entry stands for. */
export function processorOf(given: ProcessorLike): ProcessorDefinition {
  return 'mode' in given ? given : streamingProcessor(componentOf(given).name, [given]);
}

/** The derived table that a processor fills, if it does. */
export function derivedOf({ name, components }: ProcessorDefinition): Derived | undefined {
  const derived = components[0]?.storage?.derived;
  return derived && { ...derived, processor: name };
}
