// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export type { Audit, Batch, Delivery, Discovered, Outline, Route } from './components/component.ts';
export type { EventPorts } from './components/context.ts';
export { routesBy } from './components/sequencing.ts';
export { parkedSequencesOf } from './dead-letters/listing.ts';
export { processorOf } from './definition.ts';
export { processorsBehind } from './erasures/progress.ts';
export { personalTypesOf } from './erasures/sequences.ts';
export { BatchTooLarge } from './failures.ts';
export { eventWorkOf } from './releases/outline.ts';
export { positionOf, tokenAt } from './tokens/token.ts';
export { Processors } from './processors.ts';
export { checkOwnTables, prepareTables, withStoredNames } from './tables/prepare.ts';
