// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { delayAfter } from './async/backoff.ts';
export { Batcher, sharedRead } from './async/batcher.ts';
export { bounded } from './async/bounded.ts';
export { Bulkhead, type Leave, type Patience } from './async/bulkhead.ts';
export { holder, holderOf } from './unit-of-work/holder.ts';
export { intercepted } from './intercepted.ts';
export { Groups } from './async/groups.ts';
export { Loop } from './async/loop.ts';
export { pollUntil, SharedPoll } from './async/poll.ts';
export { pause, Wakeup } from './async/wakeup.ts';
export { causeOf } from './errors/cause.ts';
export { errorCodes } from './errors/codes.ts';
export { isCancellation, messageOf, refused, unavailable } from './errors/framework-error.ts';
export { Interceptors, Registry } from './interceptors.ts';
export { canonical } from './messages/canonical.ts';
export { checkName } from './messages/definition.ts';
export { EventTable, typesOf } from './messages/event-table.ts';
export { checkEncodable } from './schemas/encodable.ts';
export { asSent, coercedAsText, eitherSide, encode } from './schemas/encode.ts';
export { samplesOf } from './schemas/sample.ts';
export { checkTagKeys, checkTagOfEach } from './messages/tag-check.ts';
export { checkChoice, checkOptions, checkWhole } from './options.ts';
export { Clients } from './client.ts';
export { systemClock, type Timeline } from './clock.ts';
export { detailsSchemaOf, undeclaredRejection } from './errors/rejection.ts';
export { deepFreeze } from './messages/freeze.ts';
export { backgroundMessage, correlate } from './messages/message.ts';
export { conceal, CONCEALED, personalValuesOf, valuesInPayload } from './personal/conceal.ts';
export { checkMarks, hasPersonalData, markOf, personal } from './personal/marks.ts';
export {
  personalFieldsOf,
  withoutFields,
  type Path,
  type PersonalField,
} from './personal/marks.ts';
export { erasureTag, SubjectErased } from './personal/subject-erased.ts';
export { hashed, isSubject, subjectOf, subjectTag } from './personal/tags.ts';
export { isHashedTag, isPlainText, listTags, tagOf } from './messages/tags.ts';
export { inputErrorsOf, invalidInput, validate } from './schemas/validate.ts';
export { caller } from './unit-of-work/caller.ts';
export { UnitOfWork, type Storage, type Surroundings } from './unit-of-work/unit-of-work.ts';
export { nearMiss } from './near-miss.ts';
