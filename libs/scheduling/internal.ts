// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { checkSchedule } from './check.ts';
export { dropMessagesOfSagas, offerAgain, renameScope } from './orphans.ts';
export type { OpenSagas, SagaInbox } from './saga-inbox.ts';
export { Scheduler } from './scheduler.ts';
export type { SagaTimetable } from './timetable.ts';
export { SCHEDULED_PAYLOADS } from './scheduled-message.ts';
