import {
  personalFieldsOf,
  SubjectErased,
  subjectOf,
  withoutFields,
  type NewEvent,
} from '#messaging/internal';

/** Events as a store gives them: the data of subjects who are erased among them is null, and the tags stay. */
export function afterErasures(events: readonly NewEvent[]): NewEvent[] {
  const erased = events.flatMap((event) => (SubjectErased.is(event) ? event.payload.subject : []));
  return events.map((event) => {
    const fields = erased.length > 0 ? personalFieldsOf(event.type.schema, event.payload) : [];
    const gone = fields.filter((field) => erased.includes(subjectOf(field)));
    return gone.length > 0 ? { ...event, payload: withoutFields(event.payload, gone) } : event;
  });
}
