import { personalTypesOf, type Batch, type Component } from '#event-handlers/internal';
import type { StoredEvent } from '#event-store/internal';
import { SubjectErased, subjectTag } from '#messaging/internal';

/** Whether a component has asked for erasures by name. One that takes any event gets each just once. */
export function isErasureFor({ interest }: Component, event: StoredEvent): boolean {
  return event.name === SubjectErased.name && interest.types.has(event.name);
}

/**
 * The sequences in which a component has had a subject's personal data. The erasure is delivered in
 * each of them, and so after that data whichever segments they are in.
 */
export async function sequencesToClean(
  component: Component,
  erasure: StoredEvent,
  { store, unit }: Batch,
): Promise<string[]> {
  const { interest } = component;
  const types = personalTypesOf(interest).map(({ name }) => name);
  if (!SubjectErased.is(erasure) || (types.length === 0 && !interest.hasCatchAll)) return [];
  const tags = [subjectTag(erasure.payload.subject)];
  const read = {
    criteria: [{ types: interest.hasCatchAll ? [] : types, tags }],
    upTo: erasure.position,
  };
  const sequences = new Set<string>();
  for await (const { records } of store.pages(read, unit)) {
    for (const record of records) {
      let routes;
      try {
        routes = component.route(record, store.decoder.decode(record, interest));
      } catch (error) {
        routes = component.route(record, [], error as Error);
      }
      for (const { sequence } of routes) sequences.add(sequence);
    }
  }
  return [...sequences];
}
