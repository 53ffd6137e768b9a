export { checkSchedule } from './check.ts';
export type { OpenSaga, SagaInbox } from './courier.ts';
export type { DispatchOptions } from './dispatcher.ts';
export type { ScheduledMessage } from './scheduled-message.ts';
export { Scheduler } from './scheduler.ts';
export type { SagaTimetable } from './timetable.ts';
