// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { describeSettings } from './describe-settings.ts';
export { parseSettings } from './parse-settings.ts';
export { flag, matching, oneOf, parsed } from './values.ts';
