export { describeSettings } from './describe-settings.ts';
export { readEnvironment, type Environment } from './environment.ts';
export { parseSettings, type ExtraSettings, type Settings } from './parse-settings.ts';
