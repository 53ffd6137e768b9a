export { defineService, type Feature, type ServiceDefinition } from './definition.ts';
export { checkEventLock } from './event-lock.ts';
export { runService } from './command-line/run.ts';
export type { Runtime } from './runtime.ts';
export { startService, type Service, type StartOptions } from './start.ts';
