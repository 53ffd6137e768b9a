import { checkName, FrameworkError } from '#messaging/internal';
import { checkWhole } from './check-whole.ts';
import { componentOf, type Component, type ComponentLike } from './components/component.ts';
import type { Handlers } from './components/handlers.ts';
import type { Place, SourceFactory } from './sources/source.ts';
import { FINEST_MASK } from './tokens/segment.ts';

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
}

/** A processor, or a component to run on a streaming processor of its own name. */
export type ProcessorLike = ProcessorDefinition | ComponentLike;

/** Declares a processor that follows the log after the commit, at its own pace. */
export function streamingProcessor(
  name: string,
  components: readonly ComponentLike[],
  options: ProcessorOptions = {},
): ProcessorDefinition {
  const { segments = 1, batchSize = 1, handlerTimeoutMs = 1, source } = options;
  const most = source ? 1 : FINEST_MASK + 1;
  if (!Number.isInteger(segments) || segments < 1 || segments > most) {
    throw new FrameworkError('invalid-definition', `${name} can have 1 to ${most} segments.`);
  }
  checkWhole(name, { batchSize, handlerTimeoutMs });
  const all = components.map(componentOf);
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
