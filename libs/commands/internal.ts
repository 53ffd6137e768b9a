// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { CommandBus, type CommandBusOptions } from './command-bus.ts';
export { Attempt } from './commit/attempt.ts';
export type { PendingState } from './commit/round.ts';
export { CommandContext, type CommandPorts, type Timetable } from './context.ts';
export { runHandler } from './handler.ts';
export { Handling } from './handling.ts';
export { outcomeKey } from './idempotency.ts';
