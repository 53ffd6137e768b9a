// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { checkIntegration, Integration } from './integration.ts';
