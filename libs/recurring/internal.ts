// For the other libs only. It leaves out `defineRecurring`, so that a service with no recurring
// command never loads the cron library.
export type { Recurring } from './definition.ts';
export { Recurrence } from './recurrence.ts';
