import { z } from 'zod';

/** Schemas for values that JSON lacks. Code has the value; the store and HTTP have the text. */
export const codecs: {
  /** A `Date`, as ISO 8601 with a time zone. It is written in UTC. */
  readonly date: z.ZodCodec<z.ZodISODateTime, z.ZodDate>;
  /** A `bigint`, as text of up to 1,000 digits. */
  readonly bigint: z.ZodCodec<z.ZodString, z.ZodBigInt>;
} = {
  date: z.codec(z.iso.datetime({ offset: true }), z.date(), {
    decode: (text) => new Date(text),
    encode: (date) => date.toISOString(),
  }),
  bigint: z.codec(
    z.string().regex(/^-?\d{1,1000}$/, 'Expected a whole number as text'),
    z.bigint(),
    {
      decode: BigInt,
      encode: String,
    },
  ),
};
