import type { StoredEvent } from '#event-store';
import {
  FrameworkError,
  personalFieldsOf,
  samplesOf,
  SubjectErased,
  withoutFields,
} from '#messaging/internal';
import type { EventType } from '#messaging';
import { personalTypesOf, type Component, type ProcessorDefinition } from '#processors/internal';
import type { Logger } from '#telemetry';

/**
 * Refuses a component whose sequences come from personal data: a row's key, a saga's association or a
 * policy's key. Those are stored in plain text, and an erasure could no longer find them. It warns of
 * handlers that get personal data and do not hear of erasures.
 */
export function checkReaders(processors: readonly ProcessorDefinition[], log: Logger): void {
  for (const component of processors.flatMap(({ components }) => components)) {
    const { name, interest } = component;
    const types = personalTypesOf(interest);
    const telling = types.find((type) => isSequencedByPersonalData(component, type));
    if (telling) {
      const message = `${name} finds its rows, sagas or sequences by a personal field of ${telling.name}. Use the subject's id, or a hashed tag.`;
      throw new FrameworkError('invalid-definition', message);
    }
    const isFreeForm = (component.describe() as { kind?: string }).kind === 'handlers';
    if (!isFreeForm || interest.types.has(SubjectErased.name)) continue;
    if (types.length > 0 || interest.hasCatchAll) {
      log.warn(
        `${name} gets personal data, and has no handler for SubjectErased. Add one that removes what it has stored, or one that does nothing.`,
      );
    }
  }
}

// An estimate, by made-up payloads.
function isSequencedByPersonalData(component: Component, type: EventType): boolean {
  const { name, version, schema } = type;
  return samplesOf(schema).some((sample) => {
    try {
      const facts = {
        position: 1,
        id: '',
        name,
        version,
        time: new Date(0).toISOString(),
        tags: type.tagsOf(sample),
      };
      const sequencesOf = (payload: unknown) => {
        const event: StoredEvent = { ...facts, kind: 'event', payload, metadata: {} };
        const routes = component.route({ ...facts, metadata: '{}', format: 'text', content: '' }, [
          event,
        ]);
        return routes.map(({ sequence }) => sequence).join('\n');
      };
      const plain = sequencesOf(sample);
      try {
        return plain !== sequencesOf(withoutFields(sample, personalFieldsOf(schema, sample)));
      } catch {
        return true;
      }
    } catch {
      // The function threw on the made-up payload, so it cannot be checked.
      return false;
    }
  });
}
