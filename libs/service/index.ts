export { defineService, type Feature, type ServiceDefinition } from './definition.ts';
export { runService } from './run.ts';
export type { Runtime } from './runtime.ts';
export { startService, type Service, type StartOptions } from './start.ts';
