import { checkOptions, type EventType } from '#messaging/internal';
import type { z } from 'zod';

/** One version of an event. A current event's definition is one too. */
export interface EventVersion {
  readonly name: string;
  readonly version: number;
}

/** A payload as JSON, with the event that it belongs to. */
export interface VersionedPayload extends EventVersion {
  readonly payload: unknown;
}

/** Turns a stored version of an event into later ones, each time that it is read. */
export interface Upcaster {
  readonly from: EventVersion & { readonly schema: z.ZodType };
  readonly to: readonly (EventVersion | EventType)[];
  readonly upcast: (payload: never) => readonly VersionedPayload[];
  /** The function as it was given, where `upcast` wraps it. @internal */
  readonly source?: (payload: never) => unknown;
}

type Old<Payload> = EventVersion & { readonly schema: z.ZodType<Payload> };

type InputOf<Target> = Target extends (payload: infer Input) => unknown ? Input : unknown;

/** Declares how an old version of an event becomes the next, under the same name or a new one. */
export function defineUpcaster<Payload, Target extends EventVersion>(options: {
  from: Old<Payload>;
  to: Target;
  upcast: (payload: Payload) => InputOf<Target>;
}): Upcaster;
/** Declares how an old version of an event becomes any number of events: several, or none. */
export function defineUpcaster<Payload>(options: {
  from: Old<Payload>;
  to: readonly EventVersion[];
  upcast: (payload: Payload) => readonly VersionedPayload[];
}): Upcaster;
export function defineUpcaster(options: {
  from: Old<unknown>;
  to: EventVersion | readonly EventVersion[];
  upcast: (payload: unknown) => unknown;
}): Upcaster {
  const { from, to, upcast } = options;
  const subject = `The upcaster of ${from.name}`;
  checkOptions(subject, options, ['from', 'to', 'upcast']);
  if (!('version' in to)) return { from, to, upcast: upcast as Upcaster['upcast'] };
  const { name, version } = to;
  const wrapped: Upcaster['upcast'] = (old) => [{ name, version, payload: upcast(old) }];
  return { from, to: [to], upcast: wrapped, source: upcast };
}
