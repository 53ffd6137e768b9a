// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export type {
  ComponentCheck,
  Batch,
  Delivery,
  Discovered,
  Outline,
  Route,
} from '#event-handlers/internal';
export type { EventPorts } from '#event-handlers/internal';
export { routesBy } from '#event-handlers/internal';
export { parkedSequencesOf } from './dead-letters/listing.ts';
export { processorOf } from './definition.ts';
export { processorsBehind } from './erasures/progress.ts';
export { personalTypesOf } from '#event-handlers/internal';
export { BatchTooLarge } from '#event-handlers/internal';
export { eventWorkOf } from './releases/outline.ts';
export { positionOf, tokenAt } from '#sources/internal';
export { Processors } from './processors.ts';
export { checkOwnTables, prepareTables, withStoredNames } from './derived-tables/prepare.ts';
