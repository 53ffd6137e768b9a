export { readEnvironment, type Environment } from './environment.ts';
export type { ExtraSettings, Settings } from './parse-settings.ts';
