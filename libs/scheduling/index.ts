export type { DispatchOptions } from './dispatcher.ts';
export type { ScheduledMessage } from './scheduled-message.ts';
export type { Scheduler } from './scheduler.ts';
