export { defineRecurring, type Recurring, type RecurringOptions } from './definition.ts';
