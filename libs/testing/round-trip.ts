import { Converter, type ConversionStep } from '#conversion';
import { encodeEvents } from '#event-store/internal';
import { deepFreeze, FrameworkError, messageOf, type NewEvent } from '#messaging/internal';
import type { z } from 'zod';

/** Takes values to their stored form and back, so that a fixture fails where a service would. */
export class RoundTrip {
  readonly #converter = new Converter();

  constructor(converters: readonly (ConversionStep | readonly ConversionStep[])[] = []) {
    for (const steps of converters) this.#converter.register(steps);
  }

  /** `subject` names the value in an error. */
  value<Value>(subject: string, schema: z.ZodType<Value>, value: unknown, format = 'text'): Value {
    try {
      const stored = this.#converter.convert(value, 'payload', format, schema);
      return deepFreeze(this.#converter.convert(stored, format, 'payload', schema));
    } catch (cause) {
      const message = `${subject} does not survive being stored or sent. ${messageOf(cause)}`;
      throw new FrameworkError('conversion-failed', message, { cause });
    }
  }

  /** The events of one append. Those in a format that the fixture was not given pass unchecked. */
  events(events: readonly NewEvent[]): NewEvent[] {
    const isKnown = ({ type }: NewEvent) => this.#converter.canConvert('payload', type.format);
    encodeEvents(events.filter(isKnown), this.#converter);
    return events.map((event) => {
      const { name, type } = event;
      if (!isKnown(event)) return event;
      const payload = this.value(name, type.schema, event.payload, type.format);
      return Object.freeze({ ...event, payload });
    });
  }
}
