import { z } from 'zod';
import { defineEvent, type EventDefinition } from '../messages/event.ts';
import { tagOf } from '../messages/tags.ts';

const TAG_KEY = 'myelin.erased';

/** A subject's keys have been destroyed, so its personal data reads as null from here on. */
export const SubjectErased: EventDefinition<{ subject: string }> = defineEvent(
  'myelin.SubjectErased',
  {
    schema: z.object({ subject: z.string() }),
    tags: ({ subject }) => ({ [TAG_KEY]: subject }),
  },
);

/** The tag of a subject's `SubjectErased`. */
export function erasureTag(subject: string): string {
  return tagOf(TAG_KEY, subject);
}
