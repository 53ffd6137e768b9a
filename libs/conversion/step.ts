import { checkOptions } from '#messaging/internal';
import type { z } from 'zod';

/** One conversion between two content types. `schema` describes the payload being converted. */
export interface ConversionStep<From = never, To = unknown> {
  readonly from: string;
  readonly to: string;
  readonly convert: (content: From, schema: z.ZodType) => To;
}

/** A step, or a way to load steps that need an optional dependency. */
export type ConversionPlugin =
  ConversionStep | (() => Promise<ConversionStep | readonly ConversionStep[]>);

/**
 * A binary format that wraps another, as gzip wraps bytes: the steps there and back.
 * Events that name it as their `format` are stored in it.
 */
export function defineFormat<Inner>(
  name: string,
  options: {
    readonly wraps: string;
    readonly encode: (content: Inner, schema: z.ZodType) => Uint8Array;
    readonly decode: (content: Uint8Array, schema: z.ZodType) => Inner;
  },
): ConversionStep[] {
  checkOptions(name, options, ['wraps', 'encode', 'decode']);
  return [
    { from: options.wraps, to: name, convert: options.encode },
    { from: name, to: options.wraps, convert: options.decode },
  ];
}
