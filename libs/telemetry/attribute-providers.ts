import { canonical, CONCEALED, personalValuesOf } from '#messaging/internal';
import type { AttributeProvider } from './span-factory.ts';

/**
 * Puts each message's payload on its spans, cut to 4,096 characters. While it is registered, a
 * failed span also carries its error's message, which may quote a payload. A payload with personal
 * data is left out, since nothing could erase it there.
 */
export const payloadAttribute: AttributeProvider = (message) => ({
  'myelin.payload':
    personalValuesOf(message).length > 0 ? CONCEALED : canonical(message.payload).slice(0, 4096),
});

/** Puts these entries of each message's metadata on its spans. */
export function metadataAttributes(keys: readonly string[]): AttributeProvider {
  return ({ metadata }) =>
    Object.fromEntries(keys.map((key) => [`myelin.metadata.${key}`, metadata[key]]));
}
